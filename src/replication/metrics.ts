import { MEMBERSHIP_METRICS } from "../membership/metrics.js";
import { counter, gauge, type MetricValues } from "../model/metrics.js";

export const CLUSTER_METRICS = {
  forwards: counter("Operations passed on to their primary."),
  forwardFailures: counter("Forwarded operations that got no answer."),
  quorumAttempts: counter("Rounds of reading or writing among a key's owners."),
  quorumFailures: counter("Operations that failed for want of a quorum."),
  restamps: counter("Writes given a new version because an owner knew a later one."),
  readRepairs: counter("Copies sent to an owner because a read found it without them."),
  linksBroken: counter("Times that a link to a peer failed or fell silent."),
  hintsQueued: counter("Writes kept for an owner that missed them."),
  hintsReplayed: counter("Hints delivered."),
  hintsExpired: counter("Hints given up for their age."),
  hintsDropped: counter("Hints given up for a limit."),
  hintsObsolete: counter("Hints no longer needed, because their owner has restarted or been removed."),
  hints: gauge("Hints waiting."),
  hintBytes: gauge("Bytes of the hints waiting."),
  merkleRounds: counter("Comparisons of Merkle hashes with a peer."),
  merklePartitionsMs: counter("Time spent comparing the hashes of partitions."),
  merkleLeavesMs: counter("Time spent comparing the hashes of leaves."),
  merkleKeysMs: counter("Time spent settling the keys of differing leaves."),
  merkleKeysPulled: counter("Copies that repair fetched from other owners."),
  merkleKeysDropped: counter("Copies that repair dropped because a majority had."),
  tombstones: gauge("Tombstones held."),
  tombstonesPurged: counter("Tombstones given up, for their age or for room."),
  transferPartitions: counter("Partitions copied to this node."),
  transferKeys: counter("Entries copied to this node."),
  transferBytes: counter("Bytes of keys and values copied to this node."),
  transferPending: gauge("Partitions that this node has yet to copy."),
  quorumLosses: counter("Partitions taken over after too many of their owners were lost."),
  leasesGranted: counter("Leases granted to fill a missing key."),
  membersAlive: gauge("Members of the ring that are up, in this node's view."),
  membersDown: gauge("Members of the ring that are down, in this node's view."),
  ...MEMBERSHIP_METRICS,
};

/** They outlast a node's lives. The last four are reported with the store's figures. */
export type Counters = MetricValues<typeof CLUSTER_METRICS> &
  Record<"hits" | "misses" | "sets" | "deletes", number>;
