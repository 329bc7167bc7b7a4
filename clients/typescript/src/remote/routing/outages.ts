import type { Cancel, Environment } from "../../../../../src/model/environment.js";
import { CacheError, type Outcome } from "../../../../../src/model/errors.js";
import { CONSISTENCIES, type Consistency, type Operation } from "../../../../../src/model/operation.js";
import { isServing, type Topology } from "../../../../../src/model/topology.js";
import { PARTITION_COUNT } from "../../../../../src/ring/partition.js";
import type { Call } from "./call.js";
import type { Link } from "./link.js";

/** A node may hold a call while it hopes for its peers. In a known outage it is given only this long. */
export const BRIEF_ATTEMPT_MS = 40;

export type Access = "read" | "write";

export function accessOf({ kind }: Operation): Access {
  return kind === "get" ? "read" : "write";
}

export function outageError(outcome: Outcome): CacheError {
  const message = "the cluster has had too few working nodes for longer than the call's timeout";
  return new CacheError("UNAVAILABLE", message, { outcome });
}

const OWNERS_NEEDED: Record<Consistency, (owners: number) => number> = {
  one: () => 1,
  quorum: (owners) => Math.floor(owners / 2) + 1,
  all: (owners) => owners,
};

/**
 * For how long each partition has been out of service: because no node can be reached, or because the
 * topology shows too few of its owners. One failed node of three is neither. Only a topology ends an outage,
 * so that the nodes of a restarted cluster, which answer before they serve, do not begin a new one.
 */
export class Outages {
  /** Whether the cluster was lost, or has had no quorum anywhere for a whole timeout, and is not back yet. */
  isTotal = false;
  /** Spares the calls to a healthy cluster any further look. */
  isAny = true;

  /** By partition; `Infinity` while it is in service. */
  private readonly sinceMs: Record<Consistency, Float64Array>;
  /** When a node last failed a call that named no consistency, and so had the cluster's own. */
  private readonly refusedAtMs: Record<Access, number> = { read: -Infinity, write: -Infinity };
  private cancelVerdict: Cancel | undefined = undefined;

  constructor(
    private readonly env: Environment,
    private readonly timeoutMs: number,
    private readonly onTotal: () => void,
  ) {
    const fromNow = (): Float64Array => new Float64Array(PARTITION_COUNT).fill(env.now());
    this.sinceMs = { one: fromNow(), quorum: fromNow(), all: fromNow() };
    this.awaitVerdict();
  }

  /** Negative while there is none. With no partition, the longest of any. */
  durationMs(partition: number | undefined, consistency: Consistency = "quorum"): number {
    const sinceMs = this.sinceMs[consistency];
    return this.env.now() - (partition === undefined ? Math.min(...sinceMs) : sinceMs[partition]);
  }

  /**
   * Whether an outage has outlasted the timeout of such a call. The cluster's own consistency may be `one`, so
   * a call that names none is in vain only if its like has been refused during it.
   */
  isInVain(
    timeoutMs: number,
    access: Access,
    consistency: Consistency | undefined,
    partition?: number,
  ): boolean {
    const outageMs = this.durationMs(partition, consistency);
    if (outageMs < timeoutMs) return false;
    return consistency !== undefined || this.refusedAtMs[access] >= this.env.now() - outageMs;
  }

  onRefusal(access: Access, consistency: Consistency | undefined): void {
    if (consistency === undefined) this.refusedAtMs[access] = this.env.now();
  }

  /** For a call that a node has refused: the error to end it with, or `undefined` if it may try again. */
  judge({ op, partition, timeoutMs }: Call, error: CacheError): CacheError | undefined {
    this.onRefusal(accessOf(op), op.consistency);
    if (this.durationMs(partition, op.consistency) < timeoutMs) return undefined;
    return error.code === "DEADLINE_EXCEEDED" ? outageError(error.outcome) : error;
  }

  /** The last link has gone. */
  onCutOff(lostAtMs = this.env.now()): void {
    this.isTotal = true;
    this.record(() => lostAtMs);
  }

  /** The cluster takes a while to suspect a member, so one that it does is absent since its link was lost. */
  onTopology({ members, partitions }: Topology, links: ReadonlyMap<string, Link>): void {
    const nowMs = this.env.now();
    // A member that is on its way out is sent no calls, but still counts towards quorums.
    const absentSinceMs = members.map(({ state, phase, address }) =>
      state === "alive" && phase !== "joining" ? Infinity : (links.get(address)?.lostAtMs ?? nowMs),
    );
    const anyServes = members.some(isServing);
    if (partitions.length === 0) return this.record(() => (anyServes ? Infinity : nowMs));
    if (Math.min(...absentSinceMs) === Infinity) return this.isAny ? this.record(() => Infinity) : undefined;
    const inOrder = new Map<readonly number[], number[]>();
    this.record((partition, consistency) => {
      const owners = partitions[partition];
      let absences = inOrder.get(owners);
      if (absences === undefined) {
        inOrder.set(
          owners,
          (absences = owners.map((owner) => absentSinceMs[owner]).sort((a, b) => a - b || 0)),
        );
      }
      // The outage began with the absence that left too few.
      return absences[owners.length - OWNERS_NEEDED[consistency](owners.length)] ?? nowMs;
    });
  }

  close(): void {
    this.cancelVerdict?.();
  }

  private record(outSinceMs: (partition: number, consistency: Consistency) => number): void {
    for (const consistency of CONSISTENCIES) {
      const sinceMs = this.sinceMs[consistency];
      for (let partition = 0; partition < PARTITION_COUNT; partition++) {
        const startMs = outSinceMs(partition, consistency);
        sinceMs[partition] = startMs === Infinity ? Infinity : Math.min(sinceMs[partition], startMs);
      }
    }
    this.isAny = this.sinceMs.all.some((sinceMs) => sinceMs !== Infinity);
    this.awaitVerdict();
  }

  private awaitVerdict(): void {
    this.close();
    const leftMs = latestOf(this.sinceMs.quorum) + this.timeoutMs - this.env.now();
    if (leftMs === Infinity) this.isTotal = false;
    else if (!this.isTotal) this.cancelVerdict = this.env.after(Math.max(leftMs, 0), this.declareTotal);
  }

  private readonly declareTotal = (): void => {
    this.isTotal = true;
    this.onTotal();
  };
}

function latestOf(timesMs: Float64Array): number {
  let latestMs = -Infinity;
  for (let i = 0; i < timesMs.length && latestMs < Infinity; i++) latestMs = Math.max(latestMs, timesMs[i]);
  return latestMs;
}
