import type { MembershipOptions } from "../membership/options.js";
import { MIB } from "../model/limits.js";
import type { Consistency } from "../model/operation.js";

export interface ClusterOptions extends MembershipOptions {
  readConsistency: Consistency;
  writeConsistency: Consistency;
  /** 0 is no limit. */
  maxBytes: number;
  capacity: number;
  /** 0 is no expiry. */
  defaultTtlMs: number;
  expirationIntervalMs: number;
  onQuorumLoss: "discard" | "keep";
  /** 0 turns hints off. */
  hintTtlMs: number;
  hintReplayMs: number;
  hintMaxPerNode: number;
  hintMaxTotal: number;
  hintMaxBytes: number;
  /** 0 turns repair off. */
  repairIntervalMs: number;
  /** Peers compared in one round. */
  repairPeers: number;
  /** Differing partitions settled in one step. */
  repairChunkSize: number;
  tombstoneTtlMs: number;
  tombstoneSweepMs: number;
  /** How fast this node pulls partitions; 0 is no limit. */
  transferBytesPerSecond: number;
}

type Identity = "nodeId" | "peerAddress" | "clientAddress";

export const CLUSTER_DEFAULTS: Readonly<Omit<ClusterOptions, Identity>> = {
  cluster: "hypercache",
  zone: "",
  seeds: [],
  bootstrapExpect: 0,
  replication: 3,
  virtualNodes: 256,
  heartbeatMs: 1_000,
  indirectProbes: 3,
  gossipIntervalMs: 200,
  removeAfterMs: 120_000,
  readConsistency: "quorum",
  writeConsistency: "quorum",
  maxBytes: 256 * MIB,
  capacity: 0,
  defaultTtlMs: 0,
  expirationIntervalMs: 250,
  onQuorumLoss: "discard",
  hintTtlMs: 300_000,
  hintReplayMs: 500,
  hintMaxPerNode: 100_000,
  hintMaxTotal: 200_000,
  hintMaxBytes: 32 * MIB,
  repairIntervalMs: 10_000,
  repairPeers: 2,
  repairChunkSize: 32,
  tombstoneTtlMs: 600_000,
  tombstoneSweepMs: 5_000,
  transferBytesPerSecond: 128 * MIB,
};
