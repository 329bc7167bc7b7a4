import { CacheError } from "../model/errors.js";
import { attemptTimeoutMs } from "../model/limits.js";
import { failedResult, isBlindWrite, newResult, type Done, type Operation } from "../model/operation.js";
import { partitionOf } from "../ring/partition.js";
import { ActiveKeys, type KeyQueue } from "./active-keys.js";
import { stoppedError } from "./availability.js";
import type { Context } from "./context.js";
import { account, Draft, needsValue, noRoomError, reportEarlyExpiry } from "./draft.js";
import { FillLeases } from "./fill-leases.js";
import { canShareTurn, consistencyOf, deadlineOf, usesLease, type Job } from "./job.js";
import type { Owners } from "./owners.js";
import { ANY_VALUE, NO_VALUE } from "./replica.js";
import { Turn, type TurnHost } from "./turn.js";

const MAX_ACTIVE_KEYS = 100_000;
const MAX_BACKLOG = 100_000;
const MAX_JOBS_IN_TURN = 4_096;
const DEADLINE_CHECK_MS = 50;
const MAX_CLOCK_LAG_MS = 1_000;

/** Runs the operations of the keys that this node is the primary of, each key's in order. */
export class Coordinator implements TurnHost {
  readonly leases: FillLeases;
  private readonly context: Context;
  /** Keys whose hashes collide simply take turns with each other. */
  private readonly queues = new ActiveKeys();
  private backlogSize = 0;
  private watchingDeadlines = false;

  constructor(context: Context) {
    this.context = context;
    this.leases = new FillLeases(context, (job) => this.enqueue(job, context.clock.now()));
  }

  get idle(): boolean {
    return this.queues.size === 0;
  }

  submit(op: Operation, hash: number, owners: Owners, done: Done): void {
    const { clock, options } = this.context;
    const nowMs = clock.now();
    if (owners.alone && this.settleAlone(op, hash, nowMs, done)) return;
    if (op.kind === "delete" && op.lease !== 0) {
      this.leases.release(op);
      return done(op, newResult(options.nodeId));
    }
    // The wait holds up the whole key, so it may not be longer than a real earlier attempt could ask for.
    if (op.notBeforeMs > nowMs + attemptTimeoutMs(op.value.length) + MAX_CLOCK_LAG_MS) {
      const error = new CacheError(
        "UNAVAILABLE",
        "the earlier attempt's deadline is far ahead of this node's time",
      );
      return done(op, failedResult(options.nodeId, error));
    }
    this.enqueue(
      { op, hash, done, consistency: consistencyOf(op, options), deadlineMs: deadlineOf(op, nowMs) },
      nowMs,
    );
  }

  /** An entry has expired in this node's store. */
  onExpire(key: string, hash: number, version: number): void {
    if (!this.queues.get(hash)?.turn?.defersExpiry(key, version))
      this.context.feed.publish("expire", key, version);
  }

  onTurnOver(turn: Turn, unfinished: Job[] | undefined): void {
    const queue = this.queues.get(turn.hash)!;
    queue.turn = undefined;
    if (unfinished !== undefined) {
      queue.backlog = [...unfinished, ...(queue.backlog ?? [])];
      queue.solo = unfinished.length;
      this.backlogSize += unfinished.length;
    }
    if (queue.backlog?.length) this.context.env.soon(() => this.startNext(queue, queue.backlog!));
    else this.queues.remove(queue);
  }

  /** After the scope has closed. */
  close(): void {
    const error = stoppedError();
    this.leases.close(error);
    for (const queue of this.queues.all()) {
      queue.turn?.fail(error);
      for (const job of queue.backlog?.splice(0) ?? []) this.reject(job, error);
    }
  }

  /**
   * The only owner of a key needs no turn and no rounds, which halves the work of a lone node.
   * Returns false for whatever is out of the ordinary, having changed nothing.
   */
  private settleAlone(op: Operation, hash: number, nowMs: number, done: Done): boolean {
    const { context } = this;
    if (op.notBeforeMs !== 0 || usesLease(op) || (op.deadlineMs !== 0 && nowMs + 1 > op.deadlineMs))
      return false;
    if (this.queues.get(hash) !== undefined) return false;
    if (context.ownership.held[partitionOf(hash)] === 0 || !context.lease.isHeld()) return false;

    const found = isBlindWrite(op)
      ? undefined
      : context.store.read(op.key, hash, needsValue(op) ? ANY_VALUE : NO_VALUE, true);
    const draft = new Draft(context, hash, found, nowMs, 0);
    let result = draft.apply(op, false);
    if (draft.entry !== undefined) {
      if (context.store.put(draft.entry) === "no-room") result = failedResult(result.node, noRoomError());
      else this.leases.end(op.key);
    }
    account(context, op, result);
    if (result.applied) reportEarlyExpiry(context, draft.entry!);
    done(op, result);
    return true;
  }

  private enqueue(job: Job, nowMs: number): void {
    if (this.context.env.closed) return this.reject(job, stoppedError());
    const queue = this.queues.get(job.hash);
    if (queue === undefined ? this.queues.size >= MAX_ACTIVE_KEYS : this.backlogSize >= MAX_BACKLOG) {
      return this.reject(
        job,
        new CacheError("OVERLOADED", "too many operations are waiting for their owners"),
      );
    }
    if (queue !== undefined) {
      (queue.backlog ??= []).push(job);
      this.backlogSize++;
      return;
    }
    const turn = new Turn(this.context, this, [job]);
    this.queues.add(job.hash).turn = turn;
    if (!this.watchingDeadlines) this.watchDeadlines();
    turn.run(nowMs);
  }

  private startNext(queue: KeyQueue, backlog: Job[]): void {
    const most = queue.solo > 0 ? 1 : Math.min(backlog.length, MAX_JOBS_IN_TURN);
    if (queue.solo > 0) queue.solo--;
    let count = 1;
    while (count < most && canShareTurn(backlog[0], backlog[count])) count++;
    this.backlogSize -= count;
    queue.turn = new Turn(this.context, this, backlog.splice(0, count));
    queue.turn.run(this.context.clock.now());
  }

  private reject({ op, done }: Job, error: CacheError): void {
    done(op, failedResult(this.context.options.nodeId, error));
  }

  /** One coarse timer for every operation. */
  private watchDeadlines(): void {
    this.watchingDeadlines = true;
    this.context.env.after(DEADLINE_CHECK_MS, () => {
      const nowMs = this.context.clock.now();
      for (const queue of this.queues.all()) {
        queue.turn?.checkDeadline(nowMs);
        if (queue.turn !== undefined) this.rejectOverdue(queue, nowMs);
      }
      this.watchingDeadlines = false;
      if (this.queues.size > 0) this.watchDeadlines();
    });
  }

  private rejectOverdue(queue: KeyQueue, nowMs: number): void {
    const late = queue.backlog?.filter((job) => nowMs > job.deadlineMs);
    if (!late?.length) return;
    queue.backlog = queue.backlog!.filter((job) => nowMs <= job.deadlineMs);
    this.backlogSize -= late.length;
    const error = new CacheError(
      "DEADLINE_EXCEEDED",
      "the deadline passed behind earlier operations on the key",
    );
    for (const job of late) this.reject(job, error);
  }
}
