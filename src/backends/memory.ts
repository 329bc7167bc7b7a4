import type { PolicyFactory } from "../eviction/policy.js";
import { SILENT_LOG } from "../model/environment.js";
import { systemEnvironment } from "../model/system-environment.js";
import { CLUSTER_DEFAULTS } from "../replication/options.js";
import type { Transport } from "../replication/transport.js";
import { loadKeyHasher } from "../ring/partition.js";
import { ClusterBackend } from "./cluster.js";

export interface MemoryBackendOptions {
  policy: PolicyFactory;
  maxBytes?: number;
  capacity?: number;
  defaultTtlMs?: number;
  nodeId?: string;
}

const ignore = (): void => undefined;
const NO_NETWORK: Transport = { send: ignore, disconnect: ignore, resolve: () => Promise.resolve([]) };

/** The cluster's engine as a cluster of one, with no sockets. It does not keep the process alive. */
export async function openMemoryBackend(options: MemoryBackendOptions): Promise<ClusterBackend> {
  const backend = new ClusterBackend(
    {
      ...CLUSTER_DEFAULTS,
      nodeId: options.nodeId ?? "memory",
      peerAddress: "",
      clientAddress: "",
      replication: 1,
      virtualNodes: 1,
      maxBytes: options.maxBytes ?? CLUSTER_DEFAULTS.maxBytes,
      capacity: options.capacity ?? CLUSTER_DEFAULTS.capacity,
      defaultTtlMs: options.defaultTtlMs ?? CLUSTER_DEFAULTS.defaultTtlMs,
    },
    {
      env: systemEnvironment({ keepAlive: false }),
      transport: NO_NETWORK,
      hasher: await loadKeyHasher(),
      policy: options.policy,
      log: SILENT_LOG,
      onFatal: ignore,
    },
  );
  backend.start();
  return backend;
}
