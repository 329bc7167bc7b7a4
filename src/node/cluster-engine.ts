import { ClusterBackend } from "../backends/cluster.js";
import { defaultPolicies } from "../eviction/registry.js";
import { replicationWarning } from "../membership/options.js";
import { CacheError } from "../model/errors.js";
import { systemEnvironment } from "../model/system-environment.js";
import type { ClusterOptions } from "../replication/options.js";
import { loadKeyHasher } from "../ring/partition.js";
import { PeerPlane } from "../rpc/peer/peer-plane.js";
import type { Engine, EngineParts } from "./engine.js";

export async function openClusterEngine(parts: EngineParts): Promise<Engine> {
  const { settings, security, log, tracer, onFatal } = parts;
  if (settings.seeds.length > 0 && !security.authenticator.admitsPeers()) {
    throw new CacheError(
      "BAD_REQUEST",
      "this node has seeds, but no other node could authenticate to it; set peer-token, or tls-ca for mutual TLS",
    );
  }
  const warning = replicationWarning(settings.replication);
  if (warning !== undefined) log.warn({}, warning);
  const hasher = await loadKeyHasher();
  const plane = new PeerPlane({
    log,
    tracer,
    channel: { ...security.peerCredentials, compression: settings.compression },
  });
  const backend = new ClusterBackend(clusterOptions(parts), {
    env: systemEnvironment({ keepAlive: true }),
    transport: plane.transport,
    hasher,
    policy: defaultPolicies().get(settings.eviction),
    log,
    onFatal,
  });
  return {
    backend,
    admin: backend.admin,
    prefetch: backend.prefetch,
    peerService: plane.service,
    start() {
      plane.attach(backend.peers);
      backend.start();
    },
    drain: () => backend.admin.drain(),
    async close() {
      await backend.close();
      await plane.close();
    },
  };
}

function clusterOptions({ settings, id, addresses }: EngineParts): ClusterOptions {
  return {
    nodeId: id,
    cluster: settings.cluster,
    zone: settings.zone,
    peerAddress: addresses.peer,
    clientAddress: addresses.grpc,
    seeds: settings.seeds,
    bootstrapExpect: settings.bootstrapExpect,
    replication: settings.replication,
    virtualNodes: settings.virtualNodes,
    heartbeatMs: settings.heartbeat,
    indirectProbes: settings.indirectProbeK,
    gossipIntervalMs: settings.gossipInterval,
    removeAfterMs: settings.removeAfter,
    readConsistency: settings.readConsistency,
    writeConsistency: settings.writeConsistency,
    maxBytes: settings.maxBytes,
    capacity: settings.capacity,
    defaultTtlMs: settings.defaultTtl,
    expirationIntervalMs: settings.expirationInterval,
    onQuorumLoss: settings.onQuorumLoss,
    hintTtlMs: settings.hintTtl,
    hintReplayMs: settings.hintReplay,
    hintMaxPerNode: settings.hintMaxPerNode,
    hintMaxTotal: settings.hintMaxTotal,
    hintMaxBytes: settings.hintMaxBytes,
    repairIntervalMs: settings.repairInterval,
    repairPeers: settings.repairPeers,
    repairChunkSize: settings.repairChunkSize,
    tombstoneTtlMs: settings.tombstoneTtl,
    tombstoneSweepMs: settings.tombstoneSweep,
    transferBytesPerSecond: settings.transferRate,
  };
}
