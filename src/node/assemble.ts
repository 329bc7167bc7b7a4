import { hostname } from "node:os";
import type { Authenticate } from "../auth/authenticator.js";
import { openSecurity } from "../auth/security.js";
import type { Backend } from "../backends/backend.js";
import { Management } from "../backends/management.js";
import { wrapBackend } from "../cache/middleware/middleware.js";
import type { Log } from "../model/environment.js";
import type { CacheError } from "../model/errors.js";
import type { NodeControls } from "../rpc/admin/service.js";
import type { Variables } from "../telemetry/otel/variables.js";
import { Telemetry } from "../telemetry/telemetry.js";
import { openEngine } from "./engine.js";
import { Lifecycle } from "./lifecycle.js";
import { startClientListeners, startPeerListener } from "./listeners.js";
import { openLog } from "./log.js";
import type { NodeHandle } from "./node-handle.js";
import { advertisedAddresses, boundAddresses, claimPorts } from "./port-claims.js";
import { reportWaiting, untilReady } from "./readiness.js";
import { publicSettings, unexpandedSettings } from "./settings/resolve.js";
import type { Settings } from "./settings/schema.js";

export interface AssembledNode {
  handle: NodeHandle;
  backend: Backend;
  log: Log;
}

export interface NodeHooks {
  authenticate?: Authenticate;
  log?: Log;
  /** For `OTEL_*`. Only a node that has the process to itself is given them. */
  variables?: Variables;
}

/** Builds one node and starts it. It returns when every port is open; if that fails, none is left open. */
export async function assembleNode(settings: Settings, hooks: NodeHooks): Promise<AssembledNode> {
  let id = settings.nodeId;
  const log = hooks.log ?? openLog(settings, () => id);
  for (const warning of unexpandedSettings(settings)) log.warn({}, warning);
  const lifecycle = new Lifecycle(log);
  try {
    const security = openSecurity({ ...settings, authenticate: hooks.authenticate, log });
    lifecycle.onStop(() => security.close());

    const claims = await claimPorts(settings, lifecycle);
    const addresses = advertisedAddresses(claims, settings);
    id ||= `${hostname()}-${(claims.peer ?? claims.grpc).address.port}`;

    const { variables } = hooks;
    const telemetry = await Telemetry.open({ node: id, cluster: settings.cluster, variables, log });
    lifecycle.onStop(() => telemetry.close());

    const onFatal = (error: CacheError): void => void lifecycle.stop(error);
    const tracer = telemetry.tracing;
    const engine = await openEngine({ settings, id, addresses, security, log, tracer, onFatal });
    const { admin } = engine;
    const backend = wrapBackend(engine.backend, telemetry.observe(engine.backend, admin));

    const inForce = { ...settings, ...boundAddresses(claims), nodeId: id };
    const management = new Management({ backend, admin, config: () => publicSettings(inForce) });
    const controls: NodeControls = {
      drain: () => lifecycle.drain(() => engine.drain()),
      async leave() {
        await management.admin.leave();
        log.info({}, "left the cluster");
        if (!settings.stayAfterLeave) void lifecycle.stop();
      },
      setLimits(wanted) {
        const limits = management.admin.setLimits(wanted);
        Object.assign(inForce, limits);
        log.info({ ...limits }, "limits changed");
        return limits;
      },
    };

    // Clients' listeners close first, so that their last calls still find the engine and its peers.
    const parts = { settings, claims, security, log, lifecycle, telemetry };
    try {
      await startPeerListener(parts, engine.peerService);
    } finally {
      lifecycle.onStop(() => engine.close());
    }
    await startClientListeners(parts, management, controls, engine.prefetch);
    log.info({ ...addresses, backend: settings.backend, pid: process.pid }, "listening");
    engine.start();
    if (admin) reportWaiting(admin, log, lifecycle);

    const handle: NodeHandle = {
      id,
      addresses,
      stopped: lifecycle.stopped,
      ready: () => untilReady(backend, lifecycle),
      async leave() {
        await controls.leave();
        await lifecycle.stop();
      },
      async close({ drain = true } = {}) {
        if (drain) await controls.drain();
        await lifecycle.stop();
      },
    };
    return { handle, backend, log };
  } catch (error) {
    await lifecycle.stop();
    throw error;
  }
}
