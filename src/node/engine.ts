import type { Security } from "../auth/security.js";
import type { Backend } from "../backends/backend.js";
import type { ClusterAdmin } from "../backends/cluster-admin.js";
import type { Log } from "../model/environment.js";
import type { CacheError } from "../model/errors.js";
import type { Operation } from "../model/operation.js";
import type { PeerTracer } from "../rpc/peer/tracing.js";
import type { GuardedService } from "../rpc/server/service.js";
import type { NodeAddresses } from "./addresses.js";
import type { Settings } from "./settings/schema.js";

export interface EngineParts {
  settings: Settings;
  id: string;
  addresses: NodeAddresses;
  security: Security;
  log: Log;
  tracer: PeerTracer | undefined;
  /** The node cannot go on, and must be stopped. */
  onFatal: (error: CacheError) => void;
}

/** What is behind a node's listeners: a member of a cluster, or a link to Redis. */
export interface Engine {
  backend: Backend;
  /** These two are absent where there are no peers. */
  admin?: ClusterAdmin;
  peerService?: GuardedService;
  /** Warms the store for operations that are about to run. */
  prefetch?: (ops: readonly Operation[]) => void;
  /** Called once every listener is up. */
  start(): void;
  drain(): Promise<void>;
  close(): Promise<void>;
}

/** Loads only the code of the backend that is used. */
export async function openEngine(parts: EngineParts): Promise<Engine> {
  return parts.settings.backend === "cluster"
    ? (await import("./cluster-engine.js")).openClusterEngine(parts)
    : (await import("./redis-engine.js")).openRedisEngine(parts);
}
