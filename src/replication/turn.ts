import { timeOfVersion } from "../model/version.js";
import { CacheError, withUnknownOutcome } from "../model/errors.js";
import {
  failedResult,
  isBlindWrite,
  isRepeatable,
  type Consistency,
  type Done,
  type Result,
} from "../model/operation.js";
import { partitionOf } from "../ring/partition.js";
import type { Stamp } from "../store/entry.js";
import { mayRegainLease, noQuorumError, standingError } from "./availability.js";
import type { Context } from "./context.js";
import { account, Draft, needsValue, noRoomError, reportEarlyExpiry } from "./draft.js";
import type { FillLeases } from "./fill-leases.js";
import { FillRound } from "./fill-round.js";
import type { Job } from "./job.js";
import type { ReplicaWrite } from "./messages.js";
import type { Owners } from "./owners.js";
import type { Peer } from "./peer.js";
import { ReadRound, type Reading, type ReadQuestion } from "./read-round.js";
import { copyWrite } from "./replica.js";
import { WriteRound, type WriteListener, type WriteVerdict } from "./write-round.js";

const UNREAD: Reading = { live: undefined, baseVersion: 0, baseFloor: 0 };
/** Long enough, together, for a new layout to spread. */
const RETRY_DELAY_MS = 20;
const MAX_RETRIES = 25;
/** A round that is under way at the deadline may finish. Under load, a retry would only do the same work again. */
const ROUND_GRACE_MS = 1_000;

const ANSWERED: Done = () => undefined;

export interface TurnHost {
  readonly leases: FillLeases;
  /** `unfinished` jobs have had no effect and no answer. Each wants a turn of its own. */
  onTurnOver(turn: Turn, unfinished: Job[] | undefined): void;
}

/**
 * Settles the operations that were waiting on one key, with at most one read and one write among
 * the owners. Only one turn of a key runs on a node at a time, which keeps its operations in order.
 */
export class Turn implements ReadQuestion, WriteListener {
  readonly key: string;
  readonly hash: number;
  readonly consistency: Consistency;
  wantsValue = false;
  claim: Stamp | undefined = undefined;
  trace = "";
  over = false;
  private readonly context: Context;
  private readonly host: TurnHost;
  private jobs: Job[];
  private reading = UNREAD;
  private reserved = 0;
  private leaseAskedAt = 0;
  private fillRound: FillRound | undefined;
  private results: Result[] = [];
  private write: ReplicaWrite | undefined;
  /** Who has accepted the conditional write so far. */
  private takers: (Peer | undefined)[] | undefined;
  /** Whether any owner may hold something that this turn wrote. */
  private exposed = false;
  private writing = false;
  /** Whether it waits for a timer, rather than for the owners. */
  private resting = false;
  private retries = 0;
  /** Set while it waits for owners that may only be paused, or for this node's lease: what to fail with. */
  private obstacle: CacheError | undefined;

  constructor(context: Context, host: TurnHost, jobs: Job[]) {
    this.context = context;
    this.host = host;
    this.jobs = jobs;
    this.key = jobs[0].op.key;
    this.hash = jobs[0].hash;
    this.consistency = jobs[0].consistency;
    for (const { op } of jobs) {
      this.wantsValue ||= needsValue(op);
      if (op.trace !== "") this.trace = op.trace;
    }
  }

  run(nowMs: number): void {
    if (this.over) return;
    this.resting = false;
    const owners = this.reachOwners();
    if (owners === undefined || !this.dropOverdue(nowMs)) return;
    if (this.takers !== undefined) return this.send(owners, this.write!);
    const waitMs = this.jobs.reduce((latest, { op }) => Math.max(latest, op.notBeforeMs), 0) + 1 - nowMs;
    if (waitMs > 0) return this.runAfter(waitMs);
    if (isBlindWrite(this.jobs[0].op)) this.decide(UNREAD, nowMs);
    else this.read(owners, nowMs);
  }

  /** Answers the jobs that are overdue, and ends the turn if nobody is waiting for it any more. */
  checkDeadline(nowMs: number): void {
    const graceMs = this.resting ? 0 : ROUND_GRACE_MS;
    const late = this.jobs.filter((job) => nowMs > job.deadlineMs + graceMs);
    if (late.length === this.jobs.length) return this.fail(this.lateError());
    // They keep their places, which the results of a write that is under way go by.
    for (const job of late) if (job.done !== ANSWERED) this.reject(job, this.lateError());
    if (this.obstacle !== undefined) this.run(nowMs);
  }

  /** Returns true if watchers must hear of this expiry later, after the write that it ends. */
  defersExpiry(key: string, version: number): boolean {
    return key === this.key && version === this.write?.entry.version;
  }

  onReading(reading: Reading | undefined): void {
    if (this.over) return;
    if (reading === undefined) this.retry();
    else this.decide(reading, this.context.clock.now());
  }

  onWritten(verdict: WriteVerdict, round: WriteRound): void {
    if (this.over) return;
    this.writing = false;
    if (verdict === "acknowledged")
      return round.consistency === this.consistency ? this.answer() : this.spread(round);
    this.exposed ||= round.mayBeStored;
    if (verdict === "no-room") {
      return this.exposed || this.jobs.length === 1 ? this.fail(noRoomError()) : this.end(this.jobs);
    }
    if (round.write.mode === "conditional" && this.exposed) {
      // It may have been taken, so it can only be carried on as it is, never decided again.
      if (verdict === "refused")
        return this.fail(new CacheError("UNAVAILABLE", "another node wrote the key meanwhile"));
      this.takers = [...(this.takers ?? []), ...round.takers()];
    } else if (verdict === "refused") {
      return this.stampAgain();
    }
    this.retry();
  }

  fail(error: CacheError): void {
    if (this.over) return;
    this.over = true;
    const { counters, feed } = this.context;
    if (this.exposed || this.writing) {
      this.host.leases.end(this.key);
      feed.reset(this.key);
    }
    if (error.code === "UNAVAILABLE") counters.quorumFailures += this.jobs.length;
    for (const job of this.jobs) this.reject(job, error);
    this.end(undefined);
  }

  private reject(job: Job, error: CacheError): void {
    const { op, done } = job;
    const inDoubt = op.kind !== "get" && (this.exposed || this.writing);
    job.done = ANSWERED;
    done(op, failedResult(this.context.options.nodeId, inDoubt ? withUnknownOutcome(error) : error));
  }

  /** With no quorum in reach the turn fails or, if that may soon change, waits for `checkDeadline` to run it again. */
  private reachOwners(): Owners | undefined {
    const { context, consistency } = this;
    const error = standingError(context, consistency);
    const owners = context.ownership.of(partitionOf(this.hash));
    if (error === undefined && owners.canReach(consistency)) {
      this.obstacle = undefined;
      return owners;
    }
    if (owners.mayReach(consistency) && (error === undefined || mayRegainLease(context))) {
      this.obstacle ??= error ?? noQuorumError(owners, consistency);
      this.resting = true;
    } else {
      this.fail(error ?? noQuorumError(owners, consistency));
    }
    return undefined;
  }

  /** Fails the jobs whose deadline has passed. Returns whether the turn goes on. */
  private dropOverdue(nowMs: number): boolean {
    if (!this.jobs.some((job) => nowMs > job.deadlineMs)) return true;
    const timely = this.jobs.filter((job) => nowMs <= job.deadlineMs);
    if (timely.length === 0 || this.exposed) {
      this.fail(this.lateError());
      return false;
    }
    const late = this.jobs.filter((job) => nowMs > job.deadlineMs);
    const error = this.lateError();
    this.jobs = timely;
    for (const job of late) this.reject(job, error);
    return true;
  }

  private read(owners: Owners, nowMs: number): void {
    const { context, jobs } = this;
    if (jobs.some(({ op }) => !isRepeatable(op))) {
      this.reserved = context.clock.reserve(jobs.length, nowMs);
      this.claim = { version: this.reserved + jobs.length - 1, origin: context.origin };
    }
    if (jobs[0].op.leaseMs !== 0) this.leaseAskedAt = context.clock.reading();
    this.fillRound = jobs[0].op.lease === 0 ? undefined : new FillRound(context, owners, this);
    (this.fillRound ?? new ReadRound(context, owners, this)).start();
  }

  private decide(reading: Reading, nowMs: number): void {
    const draft = new Draft(this.context, this.hash, reading.live, nowMs, this.reserved);
    const first = this.jobs[0].op;
    const leaseIsGood =
      first.lease !== 0 && this.host.leases.allowsFill(first, reading, this.fillRound!.clearedAt);
    this.reading = reading;
    this.results = this.jobs.map(({ op }) => draft.apply(op, leaseIsGood));
    const { entry } = draft;
    if (entry === undefined) return this.answer();
    // No version may be above a job's deadline: its retry, stamped after that, must win over this attempt.
    const stampedMs = Math.max(timeOfVersion(entry.version), nowMs);
    if (this.jobs.some((job) => stampedMs > job.deadlineMs)) return this.run(this.context.clock.now());
    const { baseVersion, baseFloor } = reading;
    if (draft.conditional && this.reserved <= baseFloor) return this.stampAgain();
    const owners = this.reachOwners();
    if (owners === undefined) return;
    this.send(owners, {
      entry,
      mode: draft.conditional ? "conditional" : "fresh",
      baseVersion,
      baseFloor,
      trace: this.trace,
    });
  }

  private send(owners: Owners, write: ReplicaWrite): void {
    this.write = write;
    this.writing = true;
    // A majority decides on a condition. An owner that has evicted the key cannot test it, and must not fail ALL.
    const consistency =
      write.mode === "conditional" && this.consistency === "all" ? "quorum" : this.consistency;
    new WriteRound(this.context, owners, write, consistency, this).start(this.takers);
  }

  /** Takes a conditional write that has won to every owner. */
  private spread({ write }: WriteRound): void {
    this.exposed = true;
    this.takers = [];
    this.write = copyWrite(write.entry, this.trace);
    this.run(this.context.clock.now());
  }

  /** An owner knew a later version, and its answer has moved our clock past that. */
  private stampAgain(): void {
    this.context.counters.restamps++;
    if (this.retries++ < 2) this.run(this.context.clock.now());
    else this.retry();
  }

  private retry(): void {
    const owners = this.reachOwners();
    if (owners === undefined) return;
    if (++this.retries > MAX_RETRIES) this.fail(noQuorumError(owners, this.consistency));
    else this.runAfter(RETRY_DELAY_MS * (0.5 + this.context.env.random()));
  }

  private runAfter(delayMs: number): void {
    this.resting = true;
    this.context.env.after(delayMs, () => this.run(this.context.clock.now()));
  }

  private lateError(): CacheError {
    if (this.obstacle !== undefined) return this.obstacle;
    if (this.retries === 0)
      return new CacheError("DEADLINE_EXCEEDED", "the deadline passed before the owners had answered");
    return noQuorumError(this.context.ownership.of(partitionOf(this.hash)), this.consistency);
  }

  private answer(): void {
    const { context, jobs, results } = this;
    const { leases } = this.host;
    this.over = true;
    if (this.write !== undefined) leases.end(this.key);
    else if (jobs[0].op.lease !== 0) leases.release(jobs[0].op);
    for (let i = 0; i < jobs.length; i++) {
      const { op, done } = jobs[i];
      const result = results[i];
      // Watchers must hear of a write although its caller has been told that the outcome is unknown.
      if (done === ANSWERED && !result.applied) continue;
      if (
        op.leaseMs !== 0 &&
        result.item === undefined &&
        !leases.claim(jobs[i], this.reading, this.leaseAskedAt, result)
      )
        continue;
      account(context, op, result);
      done(op, result);
    }
    if (this.write !== undefined) reportEarlyExpiry(context, this.write.entry);
    this.end(undefined);
  }

  private end(unfinished: Job[] | undefined): void {
    this.over = true;
    this.host.onTurnOver(this, unfinished);
  }
}
