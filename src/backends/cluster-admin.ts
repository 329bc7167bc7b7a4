import type { MetricDefinitions } from "../model/metrics.js";
import type { MemberPhase } from "../model/topology.js";
import type { StoreLimits } from "../store/options.js";

export interface NodeProgress {
  phase: MemberPhase;
  /** Why the node is not ready, for an operator; empty when it is. */
  waitingFor: string;
  /** Partitions that it owns or is about to, and how many of them it has copied. */
  partitionsOwned: number;
  partitionsHeld: number;
  /** Whether partitions are changing hands anywhere in the cluster. */
  rebalancing: boolean;
}

export interface Page<T> {
  items: T[];
  /** Empty on the last page. */
  nextCursor: string;
}

export interface LocalKey {
  key: string;
  partition: number;
  version: number;
  deleted: boolean;
}

/** What operators can ask of a node that holds data itself. Failures are CacheErrors. */
export interface ClusterAdmin {
  progress(): NodeProgress;
  /** Forwarding, quorum, repair, hint, tombstone, probe and transfer figures. */
  readonly metricDefinitions: MetricDefinitions;
  metrics(): Record<string, number>;
  /** The points of the hash ring, in order. */
  ring(): { hash: number; owner: string }[];
  /** The Merkle hash of each partition that this node holds, in hexadecimal. */
  merkle(cursor: string, limit: number): Page<{ partition: number; hash: string }>;
  /** This node's own copies, tombstones included, with no quorum behind them. */
  localKeys(cursor: string, limit: number): Page<LocalKey>;

  /** Returns the limits now in force. Eviction down to them goes on in the background. */
  setLimits(limits: Partial<StoreLimits>): StoreLimits;
  /** Each starts its background sweep now, and returns at once. */
  triggerEviction(): void;
  triggerExpiration(): void;

  /** Moves clients away, finishes what is in flight, delivers hints and says goodbye, within 25 s. */
  drain(): Promise<void>;
  /** Hands the partitions over and gives up the place in the ring, then drains. */
  leave(): Promise<void>;
  /** Takes a member that is down out of the ring. `force` is for a majority that is gone for good. */
  remove(id: string, options: { force: boolean }): Promise<void>;
}
