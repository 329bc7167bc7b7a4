import { hostname } from "node:os";
import type { Authenticate } from "../auth/authenticator.js";
import { openSecurity } from "../auth/security.js";
import type { Backend } from "../backends/backend.js";
import { Management } from "../backends/management.js";
import type { Log } from "../model/environment.js";
import { CacheError } from "../model/errors.js";
import type { ListenAddress } from "../model/listen-address.js";
import type { Departures } from "../rpc/admin/service.js";
import type { NodeAddresses } from "./addresses.js";
import { openEngine } from "./engine.js";
import { Lifecycle } from "./lifecycle.js";
import { type PortClaims, startClientListeners, startPeerListener } from "./listeners.js";
import { openLog } from "./log.js";
import type { NodeHandle } from "./node-handle.js";
import { advertised, claimPort, type PortClaim } from "./port-claim.js";
import { publicSettings } from "./settings/resolve.js";
import type { Settings } from "./settings/schema.js";

export interface AssembledNode {
  handle: NodeHandle;
  backend: Backend;
  log: Log;
}

/** Builds one node and starts it. It returns when every port is open; if that fails, none is left open. */
export async function assembleNode(
  settings: Settings,
  hooks: { authenticate?: Authenticate; log?: Log } = {},
): Promise<AssembledNode> {
  let id = settings.nodeId;
  const log = hooks.log ?? openLog(settings, () => id);
  const lifecycle = new Lifecycle(log);
  try {
    const security = openSecurity({ ...settings, authenticate: hooks.authenticate, log });
    lifecycle.onStop(() => security.close());

    const claims = await claimPorts(settings, lifecycle);
    const addresses = addressesOf(claims, settings);
    id ||= `${hostname()}-${(claims.peer ?? claims.grpc).address.port}`;

    const onFatal = (error: CacheError): void => void lifecycle.stop(error);
    const engine = await openEngine({ settings, id, addresses, security, log, onFatal });
    const { backend, admin } = engine;
    const config = (): Record<string, unknown> => publicSettings({ ...settings, nodeId: id });
    const management = new Management({ backend, admin, config });
    const departures: Departures = {
      drain: () => lifecycle.drain(() => engine.drain()),
      async leave() {
        await management.admin.leave();
        void lifecycle.stop();
      },
    };

    // Clients' listeners close first, so that their last calls still find the engine and its peers.
    const parts = { settings, claims, security, log, lifecycle };
    try {
      await startPeerListener(parts, engine.peerService);
    } finally {
      lifecycle.onStop(() => engine.close());
    }
    await startClientListeners(parts, management, departures);
    log.info({ ...addresses, backend: settings.backend, pid: process.pid }, "listening");
    engine.start();

    const handle: NodeHandle = {
      id,
      addresses,
      stopped: lifecycle.stopped,
      ready: () => untilReady(backend, lifecycle),
      async leave() {
        await departures.leave();
        await lifecycle.stop();
      },
      async close({ drain = true } = {}) {
        if (drain) await departures.drain();
        await lifecycle.stop();
      },
    };
    return { handle, backend, log };
  } catch (error) {
    await lifecycle.stop();
    throw error;
  }
}

async function claimPorts(settings: Settings, lifecycle: Lifecycle): Promise<PortClaims> {
  const claim = async (setting: string, address: ListenAddress): Promise<PortClaim> => {
    const held = await claimPort(setting, address);
    lifecycle.onStop(() => held.release());
    return held;
  };
  const { backend, grpcAddr, distAddr, apiAddr, mgmtAddr } = settings;
  return {
    grpc: await claim("grpc-addr", grpcAddr),
    peer: backend === "cluster" ? await claim("dist-addr", distAddr) : undefined,
    api: apiAddr === "off" ? undefined : await claim("api-addr", apiAddr),
    management: mgmtAddr === "off" ? undefined : await claim("mgmt-addr", mgmtAddr),
  };
}

function addressesOf({ grpc, peer, api, management }: PortClaims, settings: Settings): NodeAddresses {
  const { advertiseHost, advertiseGrpcAddr } = settings;
  const of = (claim: PortClaim | undefined): string => (claim ? advertised(claim.address, advertiseHost) : "");
  return { grpc: advertiseGrpcAddr || of(grpc), peer: of(peer), api: of(api), management: of(management) };
}

function untilReady(backend: Backend, lifecycle: Lifecycle): Promise<void> {
  if (backend.isReady()) return Promise.resolve();
  return new Promise((resolve, reject) => {
    const unsubscribe = backend.onChange(() => {
      if (!backend.isReady()) return;
      unsubscribe();
      resolve();
    });
    void lifecycle.stopped.then((fatal) => {
      reject(fatal ?? new CacheError("CLOSED", "the node stopped before it was ready"));
    });
  });
}
