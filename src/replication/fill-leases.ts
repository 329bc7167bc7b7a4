import { versionAt } from "../model/version.js";
import { CacheError } from "../model/errors.js";
import { LEASE_SHARING_MS, MIB } from "../model/limits.js";
import { failedResult, newResult, type Operation, type Result } from "../model/operation.js";
import { MAX_LEASE_MS } from "../model/validate.js";
import type { Context } from "./context.js";
import type { Job } from "./job.js";
import type { Reading } from "./read-round.js";

const MAX_BYTES = 16 * MIB;
const LEASE_OVERHEAD_BYTES = 160;
const MAX_WAITERS = 100_000;
const SWEEP_MS = 25;
const FULL_SWEEP_EVERY = 40;
/**
 * Evicting other keys raises a leaf's floor during a load, and must not void the lease. What was
 * written this long before the grant cannot be a later write of the key.
 */
const HARMLESS_AGE_MS = 1_000;

interface FillLease {
  token: number;
  /** The clock as the read that missed set out. A quorum has heard it, so a later clear is stamped above it. */
  askedAt: number;
  endsAtMs: number;
  baseVersion: number;
  baseFloor: number;
  waiters: { job: Job; untilMs: number }[];
  /** Whether anyone has waited for it. Such a caller may be between two requests just now. */
  wasAwaited: boolean;
  /** Until then, whoever asks is given this lease too. */
  sharedUntilMs: number;
}

/** The token of a lease that was awaited and then given up. It stays for a moment, so that the next is shared. */
const GIVEN_UP = -1;

/** One caller at a time may load a missing key, while the others wait (Nishtala et al., 2013). */
export class FillLeases {
  private readonly context: Context;
  private readonly retry: (job: Job) => void;
  private readonly leases = new Map<string, FillLease>();
  private readonly contended = new Set<string>();
  private bytes = 0;
  private waiterCount = 0;
  private sweeps = 0;
  private sweeping = false;

  constructor(context: Context, retry: (job: Job) => void) {
    this.context = context;
    this.retry = retry;
  }

  /** For a get that missed. Returns false if the job now waits here, and is not to be answered yet. */
  claim(job: Job, reading: Reading, askedAt: number, result: Result): boolean {
    const { clock, counters } = this.context;
    const { key, leaseMs } = job.op;
    const nowMs = clock.now();
    const lease = this.leases.get(key);
    const endsAtMs = nowMs + Math.min(leaseMs, MAX_LEASE_MS);
    const isLive = lease !== undefined && nowMs < lease.endsAtMs;
    if (isLive && lease.token !== GIVEN_UP) {
      if (nowMs < lease.sharedUntilMs) {
        lease.endsAtMs = Math.max(lease.endsAtMs, endsAtMs);
        result.lease = lease.token;
        return true;
      }
      lease.wasAwaited = true;
      if (this.waiterCount >= MAX_WAITERS) return true;
      this.waiterCount++;
      lease.waiters.push({ job, untilMs: (nowMs + job.deadlineMs) / 2 });
      this.contended.add(key);
      return false;
    }
    this.end(key);
    if (this.bytes + costOf(key) > MAX_BYTES) {
      result.error = new CacheError("OVERLOADED", "too many leases are out");
      return true;
    }
    counters.leasesGranted++;
    this.bytes += costOf(key);
    result.lease = clock.stamp(nowMs);
    this.leases.set(key, {
      token: result.lease,
      askedAt,
      endsAtMs,
      baseVersion: reading.baseVersion,
      baseFloor: Math.max(reading.baseFloor, versionAt(nowMs - HARMLESS_AGE_MS)),
      waiters: [],
      wasAwaited: false,
      sharedUntilMs: isLive ? nowMs + LEASE_SHARING_MS : 0,
    });
    if (!this.sweeping) this.sweepLater();
    return true;
  }

  /** The reading shows writes and clears that went through other nodes, which this table never saw. */
  allowsFill(op: Operation, reading: Reading, clearedAt: number): boolean {
    const lease = this.leases.get(op.key);
    if (lease?.token !== op.lease || this.context.clock.now() >= lease.endsAtMs) return false;
    if (clearedAt > lease.askedAt) return false;
    return reading.baseVersion <= lease.baseVersion && reading.baseFloor <= lease.baseFloor;
  }

  /** For a delete that gives the lease up, or a fill that was refused. */
  release({ kind, key, lease: token }: Operation): void {
    const lease = this.leases.get(key);
    if (lease?.token !== token) return;
    if (kind !== "delete" || !lease.wasAwaited) return this.end(key);
    lease.token = GIVEN_UP;
    lease.endsAtMs = this.context.clock.now() + LEASE_SHARING_MS;
    this.wake(key, lease);
  }

  end(key: string): void {
    const lease = this.leases.size === 0 ? undefined : this.leases.get(key);
    if (lease === undefined) return;
    this.leases.delete(key);
    this.bytes -= costOf(key);
    this.wake(key, lease);
  }

  endUnder(prefix: string): void {
    for (const key of [...this.leases.keys()]) if (key.startsWith(prefix)) this.end(key);
  }

  close(error: CacheError): void {
    const waiters = [...this.leases.values()].flatMap((lease) => lease.waiters);
    this.leases.clear();
    for (const { job } of waiters) job.done(job.op, failedResult(this.context.options.nodeId, error));
  }

  /** Those who waited read again. They find the value, or ask for the next lease. */
  private wake(key: string, { waiters }: FillLease): void {
    this.contended.delete(key);
    this.waiterCount -= waiters.length;
    for (const { job } of waiters.splice(0)) this.retry(job);
  }

  private sweepLater(): void {
    this.sweeping = true;
    this.context.env.after(SWEEP_MS, () => {
      const keys = ++this.sweeps % FULL_SWEEP_EVERY === 0 ? this.leases.keys() : this.contended;
      for (const key of [...keys]) this.sweep(key, this.context.clock.now());
      this.sweeping = false;
      if (this.leases.size > 0) this.sweepLater();
    });
  }

  private sweep(key: string, nowMs: number): void {
    const lease = this.leases.get(key);
    if (lease === undefined) return;
    if (nowMs >= lease.endsAtMs) return this.end(key);
    const tired = lease.waiters.filter(({ untilMs }) => nowMs >= untilMs);
    if (tired.length === 0) return;
    lease.waiters = lease.waiters.filter(({ untilMs }) => nowMs < untilMs);
    this.waiterCount -= tired.length;
    if (lease.waiters.length === 0) this.contended.delete(key);
    // A miss without a lease tells the caller to ask again.
    for (const { job } of tired) job.done(job.op, newResult(this.context.options.nodeId));
  }
}

function costOf(key: string): number {
  return 2 * key.length + LEASE_OVERHEAD_BYTES;
}
