import type { Security } from "../auth/security.js";
import type { Management } from "../backends/management.js";
import { startHttpListener } from "../http/listener.js";
import { managementRoutes } from "../http/management.js";
import { restRoutes } from "../http/rest.js";
import { statusRoutes } from "../http/status-page/routes.js";
import { ByteBudget } from "../model/byte-budget.js";
import type { Log } from "../model/environment.js";
import type { ListenAddress } from "../model/listen-address.js";
import { adminService, type NodeControls } from "../rpc/admin/service.js";
import { cacheService } from "../rpc/cache/service.js";
import { healthService } from "../rpc/health.js";
import { reflectionService } from "../rpc/reflection.js";
import { startGrpcListener } from "../rpc/server/listener.js";
import type { GuardedService } from "../rpc/server/service.js";
import type { Telemetry } from "../telemetry/telemetry.js";
import type { Engine } from "./engine.js";
import type { Lifecycle } from "./lifecycle.js";
import type { PortClaim, PortClaims } from "./port-claims.js";
import type { Settings } from "./settings/schema.js";

export interface ListenerParts {
  settings: Settings;
  claims: PortClaims;
  security: Security;
  log: Log;
  lifecycle: Lifecycle;
  telemetry: Telemetry;
}

/** Peers have a budget of their own, so that overloaded clients cannot get a node declared dead. */
export async function startPeerListener(
  parts: ListenerParts,
  service: GuardedService | undefined,
): Promise<void> {
  const { claims, security, log, lifecycle } = parts;
  if (service === undefined) return;
  await takeOver(claims.peer, lifecycle, (address) =>
    startGrpcListener({ plane: "peer", address, services: [service], security, log }),
  );
}

/** gRPC, REST and management. */
export async function startClientListeners(
  { settings, claims, security, log, lifecycle, telemetry }: ListenerParts,
  management: Management,
  controls: NodeControls,
  prefetch: Engine["prefetch"],
): Promise<void> {
  const { backend } = management;
  const { maxConnectionBytes, maxConnections, allowedHosts, maxValueSize: maxValueBytes } = settings;
  const { figures, observeHttp: observe, onRefusal, onCallEnd } = telemetry;
  const common = { security, log, maxConnectionBytes, maxConnections };
  const budget = new ByteBudget(settings.maxInFlightBytes);

  await takeOver(claims.management, lifecycle, (address) => {
    const routes = [
      ...statusRoutes(backend, telemetry),
      ...managementRoutes({ management, drain: controls.drain, figures, log }),
    ];
    return startHttpListener({ ...common, setting: "mgmt-addr", address, routes, allowedHosts });
  });
  await takeOver(claims.api, lifecycle, (address) => {
    const routes = restRoutes({ backend, maxValueBytes, defaultTtlMs: settings.defaultTtl, onRefusal });
    return startHttpListener({
      ...common,
      setting: "api-addr",
      address,
      routes,
      allowedHosts,
      budget,
      observe,
    });
  });
  const closing = new AbortController();
  await takeOver(claims.grpc, lifecycle, (address) => {
    const services = [
      cacheService({ backend, maxValueBytes, closing: closing.signal, onRefusal, prefetch }),
      adminService(management, controls),
      healthService({ backend, closing: closing.signal }),
    ];
    services.push(reflectionService(services));
    return startGrpcListener({ ...common, plane: "client", address, services, budget, onCallEnd });
  });
  lifecycle.onStop(() => closing.abort());
}

async function takeOver(
  claim: PortClaim | undefined,
  lifecycle: Lifecycle,
  listen: (address: ListenAddress) => Promise<{ close(): Promise<void> }>,
): Promise<void> {
  if (claim === undefined) return;
  await claim.release();
  const listener = await listen(claim.address);
  lifecycle.onStop(() => listener.close());
}
