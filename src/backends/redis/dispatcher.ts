import type { RedisArgument } from "@redis/client";
import { pausedMs } from "../../model/awake-clock.js";
import { CacheError, withUnknownOutcome } from "../../model/errors.js";
import { MIB } from "../../model/limits.js";
import {
  failedResult,
  newResult,
  type Done,
  type Operation,
  releaseOf,
  type Result,
} from "../../model/operation.js";
import { nextTick, setImmediate } from "../../model/real-timers.js";
import { nowMs } from "./clock.js";
import { isWrite, readReply, writeRequest } from "./codec.js";
import { closedError, redirectOf, replyCode, timeoutError } from "./errors.js";
import { Batch, Lane, MAX_BATCH_CALLS, type Call } from "./lane.js";
import { LaneTable } from "./lane-table.js";
import { encodeOrigin, namespaceOf } from "./layout.js";
import type { Link } from "./link.js";
import type { RedisSettings } from "./options.js";
import { Action, Refusal, REQUEST_HEAD_BYTES, SCRIPT, SCRIPT_SHA, type Reply } from "./script.js";
import type { Servers } from "./servers.js";

const MAX_PENDING_CALLS = 100_000;
export const MAX_PENDING_BYTES = 256 * MIB;
/** After so many in a row, the servers disagree: give them a tick to settle it. */
const PROMPT_REDIRECTS = 3;

/**
 * Takes operations to Redis in batches, and answers each by its deadline.
 *
 * A key has at most one command in flight; what comes meanwhile waits in the key's lane and shares the
 * next one. So a command can be sent again, after a redirect or a forgotten script, without overtaking.
 *
 * Every write carries a fence, a time after which the script drops it. A write that may still be on its
 * way is not failed before its fence, so once a caller has an error the write can no longer land.
 */
export class Dispatcher {
  readonly #settings: RedisSettings;
  readonly #servers: Servers;
  readonly #namespace: string;
  readonly #origin: Buffer;
  readonly #lanes = new LaneTable();
  #runnable: Lane[] = [];
  #pendingCalls = 0;
  #pendingBytes = 0;
  readonly #excusesPauses: boolean;
  #excusedMs = pausedMs();

  constructor(settings: RedisSettings, servers: Servers, excusesPauses: boolean) {
    this.#excusesPauses = excusesPauses;
    this.#settings = settings;
    this.#servers = servers;
    this.#namespace = namespaceOf(settings.prefix);
    this.#origin = encodeOrigin(settings.nodeId);
  }

  get isIdle(): boolean {
    return this.#pendingCalls === 0;
  }

  submit(op: Operation, action: Action, deadlineMs: number, done: Done): void {
    const bytes = op.key.length + op.value.length;
    if (this.#pendingCalls >= MAX_PENDING_CALLS || this.#pendingBytes + bytes > MAX_PENDING_BYTES) {
      const error = new CacheError("OVERLOADED", "too much is waiting for Redis; try again later");
      return done(op, failedResult(this.#settings.nodeId, error));
    }
    // Once for each flush is enough to keep an earlier pause from being added to this call's deadline.
    if (this.#runnable.length === 0) this.#excusePause();
    this.#pendingCalls++;
    this.#pendingBytes += bytes;
    const call: Call = { op, key: op.key, action, deadlineMs, bytes, done };
    const bucket = this.#lanes.bucketOf(op.key);
    const lane = this.#lanes.find(bucket, op.key);
    if (lane !== undefined) return void lane.calls.push(call);
    const opened = new Lane(op.key, this.#namespace + op.key, bucket, call);
    this.#lanes.add(opened);
    this.#schedule(opened);
  }

  tick(now: number): void {
    this.#excusePause();
    let timeout: CacheError | undefined;
    for (const lane of this.#lanes.all()) {
      if (lane.resumeAtMs <= now) this.#resume(lane);
      lane.calls.forEach((call, index) => {
        if (call.deadlineMs > now) return;
        this.#fail(call, lane.failure ?? (timeout ??= timeoutError()), index < lane.sent);
      });
      lane.dropAnswered();
    }
  }

  close(): void {
    for (const lane of this.#lanes.all()) {
      lane.calls.forEach((call, index) => this.#fail(call, closedError(), index < lane.sent));
      this.#lanes.remove(lane);
    }
  }

  /** Gives the calls back the time for which this process did not run. */
  #excusePause(): void {
    if (!this.#excusesPauses) return;
    const totalMs = pausedMs();
    const newMs = totalMs - this.#excusedMs;
    if (newMs === 0) return;
    this.#excusedMs = totalMs;
    for (const lane of this.#lanes.all()) for (const call of lane.calls) call.deadlineMs += newMs;
  }

  #schedule(lane: Lane): void {
    if (this.#runnable.push(lane) === 1) nextTick(this.#flush);
  }

  readonly #flush = (): void => {
    const lanes = this.#runnable;
    this.#runnable = [];
    this.#excusePause();
    this.#servers.noticePause();
    const now = nowMs();
    // Half of the work goes a turn later, so that Redis runs one half while we read the other's replies.
    let quota = Math.max(MAX_BATCH_CALLS, this.#pendingCalls / 2);
    let batch: Batch | undefined;
    for (const lane of lanes) {
      lane.dropAnswered();
      if (lane.calls.length === 0) {
        this.#lanes.remove(lane);
        continue;
      }
      if (quota-- <= 0) {
        if (this.#runnable.push(lane) === 1) setImmediate(this.#flush);
        continue;
      }
      const link = this.#route(lane, now);
      if (link === undefined) continue;
      batch ??= new Batch(link, lane.detour !== undefined);
      batch.take(lane, now);
      // In a cluster, one script's keys must share a slot, and even then a migration would split them.
      if (this.#settings.cluster || batch.isFull) {
        this.#send(batch, now, false);
        batch = undefined;
      }
    }
    if (batch !== undefined) this.#send(batch, now, false);
  };

  /** Where to send the lane now. Otherwise it is paused or failed. */
  #route(lane: Lane, now: number): Link | undefined {
    const link = lane.detour ?? this.#servers.linkFor(lane.redisKey);
    const { op, deadlineMs } = lane.calls[0];
    const isInDoubt = link?.isInDoubt === true;
    if (link?.isConnected && !isInDoubt && op.notBeforeMs <= now && deadlineMs > now) return link;
    const failure = link === undefined ? this.#servers.failure : link.failure;
    if (failure === undefined || isInDoubt) {
      lane.resumeAtMs = Math.min(op.notBeforeMs, deadlineMs);
    } else {
      for (const call of lane.calls.splice(0)) this.#fail(call, failure, false);
      this.#resume(lane);
    }
    return undefined;
  }

  #send(batch: Batch, now: number, withScript: boolean): void {
    const { link, calls } = batch;
    const isLoneGet = calls.length === 1 && batch.onlyGets;
    const command = isLoneGet ? ["GET", batch.lanes[0].redisKey] : this.#encode(batch, now, withScript);
    // Should ASKING fail, the command that follows it is refused too.
    if (batch.isAsking) link.send(["ASKING"]).catch(() => undefined);
    link.send<Reply[] | Buffer | null>(command).then(
      (reply) => this.#answer(batch, Array.isArray(reply) ? reply : [reply]),
      (thrown) => this.#recover(batch, thrown),
    );
  }

  #encode(batch: Batch, now: number, withScript: boolean): RedisArgument[] {
    const { link, calls } = batch;
    const { defaultTtlMs, timeoutMs } = this.#settings;
    batch.fenceMs = now + timeoutMs;
    const command: RedisArgument[] = withScript ? ["EVAL", SCRIPT] : ["EVALSHA", SCRIPT_SHA];
    command.push(String(calls.length));
    for (const lane of batch.lanes) for (let i = 0; i < lane.sent; i++) command.push(lane.redisKey);
    if (batch.onlyGets) return command;
    const requests = Buffer.allocUnsafe(calls.length * REQUEST_HEAD_BYTES + batch.valueBytes);
    let at = 0;
    for (const { op, action, deadlineMs } of calls) {
      const fenceMs = link.clock.earliest(Math.min(deadlineMs, batch.fenceMs));
      at = writeRequest(requests, at, action, op, op.ttlMs || defaultTtlMs, fenceMs);
    }
    command.push(requests, this.#origin, link.channel);
    return command;
  }

  #answer(batch: Batch, replies: (Reply | null)[]): void {
    const { link, calls } = batch;
    const { defaultTtlMs, nodeId } = this.#settings;
    const redisNowMs = link.clock.latest(nowMs());
    // The calls that get no answer stay in their lanes, and are sent again.
    const answered = replies.includes(Refusal.late) && this.#mayRepeat(batch, replies) ? 0 : replies.length;
    if (answered === 0) link.recheck();
    for (let i = 0; i < answered; i++) {
      const { op, done } = calls[i];
      const reply = replies[i];
      if (done === undefined) {
        this.#releaseUnwanted(calls[i], reply);
        continue;
      }
      const result = newResult(nodeId);
      if (reply instanceof Error) result.error = this.#refusal(link, reply);
      // The server has turned out to be a replica, so what it read may be out of date.
      else if (link.failure !== undefined) result.error = failureOf(calls[i], link.failure);
      else readReply(result, op, reply, op.ttlMs || defaultTtlMs, redisNowMs);
      this.#finish(calls[i], result);
    }
    for (const lane of batch.lanes) {
      lane.detour = undefined;
      lane.redirects = 0;
      this.#resume(lane);
    }
  }

  /** Others would wait for a lease that was granted to a call which had already failed. */
  #releaseUnwanted({ key, action }: Call, reply: Reply | null): void {
    const asked = action === Action.getOrLease || action === Action.inspectOrLease;
    if (!asked || typeof reply !== "number" || reply <= 0) return;
    this.submit(releaseOf(key, reply), Action.release, nowMs() + this.#settings.timeoutMs, () => undefined);
  }

  /** Whether all the batch's writes missed their fence although there is time left, as after a pause. */
  #mayRepeat({ calls }: Batch, replies: (Reply | null)[]): boolean {
    this.#excusePause();
    const now = nowMs();
    const changedNothing = replies.every(
      (reply, i) => reply === Refusal.late || calls[i].action <= Action.inspect,
    );
    return changedNothing && calls.some((call) => call.deadlineMs > now);
  }

  #recover(batch: Batch, thrown: unknown): void {
    const { link, lanes, calls } = batch;
    const code = replyCode(thrown);
    const redirect = this.#settings.cluster ? redirectOf(thrown, link.address) : undefined;
    if (code === "NOSCRIPT" && calls.every((call) => call.done !== undefined)) {
      return this.#send(batch, nowMs(), true);
    }
    for (const lane of lanes) lane.detour = undefined;
    if (code === undefined) return this.#abandon(batch, link.explain(thrown));

    if (redirect !== undefined && this.#lanes.size > 0) {
      const target = this.#servers.follow(redirect);
      if (redirect.once) lanes[0].detour = target;
    } else if (code !== "NOSCRIPT" && code !== "TRYAGAIN") {
      const error = this.#refusal(link, thrown);
      // Redis refuses a script whole; only one that broke midway leaves any doubt.
      for (const call of calls) this.#fail(call, error, code === "ERR");
    }
    for (const lane of lanes) {
      lane.sent = 0;
      if (redirect !== undefined && ++lane.redirects > PROMPT_REDIRECTS) lane.resumeAtMs = 0;
      else this.#resume(lane);
    }
  }

  /** The connection broke. The batch may yet be delivered, so its writes wait for their fence. */
  #abandon(batch: Batch, error: CacheError): void {
    for (const lane of batch.lanes) {
      const sent = lane.calls.slice(0, lane.sent);
      const writes = sent.filter((call) => isWrite(call.action));
      for (const call of sent) if (!isWrite(call.action)) this.#fail(call, error, false);
      const lastDeadlineMs = Math.max(0, ...writes.map((call) => call.deadlineMs));
      lane.failure = error;
      lane.resumeAtMs = Math.min(lastDeadlineMs, batch.fenceMs);
    }
  }

  #refusal(link: Link, reply: unknown): CacheError {
    const error = link.explain(reply);
    if (this.#settings.cluster) this.#servers.refreshSoon();
    // A link that has failed already knows, and keeps its connection for the replies that are owed.
    else if (replyCode(reply) === "READONLY" && link.isConnected) link.drop(error);
    return error;
  }

  #resume(lane: Lane): void {
    if (lane.failure !== undefined) {
      for (const call of lane.calls.slice(0, lane.sent)) this.#fail(call, lane.failure, true);
      lane.failure = undefined;
    }
    lane.sent = 0;
    lane.resumeAtMs = Infinity;
    this.#schedule(lane);
  }

  #fail(call: Call, error: CacheError, wasSent: boolean): void {
    if (call.done === undefined) return;
    this.#finish(call, failedResult(this.#settings.nodeId, wasSent ? failureOf(call, error) : error));
  }

  #finish(call: Call, result: Result): void {
    const done = call.done!;
    call.done = undefined;
    this.#pendingCalls--;
    this.#pendingBytes -= call.bytes;
    done(call.op, result);
  }
}

/** The error of a call that Redis may have run. */
function failureOf(call: Call, error: CacheError): CacheError {
  return isWrite(call.action) ? withUnknownOutcome(error) : error;
}
