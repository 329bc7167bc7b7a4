import type { Cancel } from "../model/environment.js";
import { CacheError, withUnknownOutcome } from "../model/errors.js";
import { attemptTimeoutMs, KIB } from "../model/limits.js";
import { failedResult, isRepeatable, type Done, type Operation, type Result } from "../model/operation.js";
import { partitionOf } from "../ring/partition.js";
import { standingError } from "./availability.js";
import type { Context } from "./context.js";
import type { Coordinator } from "./coordinator.js";
import { ForwardOrder, laneIdOf, RETRY_DELAY_MS, type Lane } from "./forward-order.js";
import { deadlineOf } from "./job.js";
import type { ForwardReply, ForwardRequest } from "./messages.js";
import type { Failure, Peer } from "./peer.js";

/** Two nodes may each think that the other is the primary. After this many hops, whoever has it goes ahead. */
const MAX_HOPS = 2;
const BATCH_OPERATIONS = 256;
const BATCH_BYTES = 256 * KIB;
const OPERATION_OVERHEAD_BYTES = 64;
const OVERDUE_CHECK_MS = 100;

interface Errand {
  op: Operation;
  done: Done;
  deadlineMs: number;
  /** The deadline that was sent. */
  attemptDeadlineMs: number;
  lane: Lane;
  place: number;
}

interface Parcel {
  hops: number;
  /** An operation's id is its index. An errand is `undefined` once it has been answered. */
  operations: Operation[];
  errands: (Errand | undefined)[];
  bytes: number;
}

/** Takes each operation to its primary: this node's coordinator, or another node. */
export class Router {
  /** Whether this node offers itself as a primary. */
  serving = false;
  private readonly context: Context;
  private readonly coordinator: Coordinator;
  private readonly parcels = new Map<Peer, Parcel>();
  private readonly order: ForwardOrder;
  private inFlight = 0;

  constructor(context: Context, coordinator: Coordinator) {
    this.context = context;
    this.coordinator = coordinator;
    this.order = new ForwardOrder(context.env);
  }

  /** Operations that other nodes owe us an answer for, and those that wait behind them. */
  get outstanding(): number {
    return this.inFlight + this.order.waitingCount;
  }

  route(op: Operation, done: Done, hops: number): void {
    const { context } = this;
    if (context.env.closed || context.view.layout === undefined) {
      return done(op, failedResult(context.options.nodeId, standingError(context, "one")!));
    }
    const hash = context.hasher(op.key);
    const owners = context.ownership.of(partitionOf(hash));
    const primary = hops < MAX_HOPS ? owners.primary(this.serving) : undefined;
    const laneId = laneIdOf(hash, hops);
    const obstacle = this.order.obstacle(laneId, primary);
    if (obstacle !== undefined) this.hold(obstacle, op, done, hops);
    else if (primary === undefined) this.coordinator.submit(op, hash, owners, done);
    else this.forward(primary, laneId, op, done, hops + 1);
  }

  /** For this node's own errands. Rejects with the result's error. */
  run(op: Operation): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.route(op, (_, result) => (result.error ? reject(result.error) : resolve(result)), 0);
    });
  }

  /** Runs what another node has forwarded, and sends each tick's results back together. */
  serve(request: ForwardRequest, respond: (reply: ForwardReply) => void): void {
    let reply: ForwardReply | undefined;
    let bytes = 0;
    const flush = (): void => {
      if (reply !== undefined) respond(reply);
      reply = undefined;
      bytes = 0;
    };
    const done = (op: Operation, result: Result): void => {
      if (reply === undefined) this.context.env.soon(flush);
      reply ??= { ids: [], results: [] };
      reply.ids.push(op.id);
      reply.results.push(result);
      bytes += result.item?.value.length ?? 0;
      if (bytes >= BATCH_BYTES) flush();
    };
    for (const op of request.operations) this.route(op, done, request.hops);
  }

  /** After the scope has closed. */
  close(): void {
    for (const [peer, parcel] of [...this.parcels]) this.send(peer, parcel);
  }

  private hold(lane: Lane, op: Operation, done: Done, hops: number): void {
    const { clock, options } = this.context;
    if (this.order.full) {
      const error = new CacheError("OVERLOADED", "too many operations are waiting for a change of primary");
      return done(op, failedResult(options.nodeId, error));
    }
    const timed = { ...op, deadlineMs: deadlineOf(op, clock.now()) };
    this.order.wait(lane, lane.places++, () => this.route(timed, (_, result) => done(op, result), hops));
  }

  private forward(primary: Peer, laneId: number, op: Operation, done: Done, hops: number): void {
    const { clock, counters, env } = this.context;
    const nowMs = clock.now();
    const deadlineMs = deadlineOf(op, nowMs);
    // What can be repeated gets a short attempt, which leaves time to try the next owner.
    const attemptMs = isRepeatable(op) ? attemptTimeoutMs(op.value.length) : Infinity;
    const attemptDeadlineMs = Math.min(deadlineMs, Math.max(Math.floor(nowMs), op.notBeforeMs) + attemptMs);

    let parcel = this.parcels.get(primary);
    if (parcel?.hops !== hops) {
      if (parcel !== undefined) this.send(primary, parcel);
      const opened = (parcel = { hops, operations: [], errands: [], bytes: 0 });
      this.parcels.set(primary, opened);
      env.soon(() => this.parcels.get(primary) === opened && this.send(primary, opened));
    }
    counters.forwards++;
    this.inFlight++;
    // A get that asks for a lease may wait there for the fill, which must not wait for it in turn.
    const lane = this.order.enter(op.leaseMs === 0 ? laneId : undefined, primary);
    parcel.operations.push({ ...op, id: parcel.errands.length, deadlineMs: attemptDeadlineMs });
    parcel.errands.push({ op, done, deadlineMs, attemptDeadlineMs, lane, place: lane.places++ });
    parcel.bytes += op.key.length + op.value.length + OPERATION_OVERHEAD_BYTES;
    if (parcel.operations.length >= BATCH_OPERATIONS || parcel.bytes >= BATCH_BYTES)
      this.send(primary, parcel);
  }

  private send(primary: Peer, { hops, operations, errands, bytes }: Parcel): void {
    const { clock, env } = this.context;
    this.parcels.delete(primary);
    let unanswered = errands.length;
    let cancelCheck: Cancel | undefined;
    const settle = (id: number, outcome: Result | Failure): void => {
      const errand = errands[id];
      if (errand === undefined) return;
      errands[id] = undefined;
      this.inFlight--;
      if (--unanswered === 0) cancelCheck?.();
      if (typeof outcome === "string") this.onFailure(errand, primary, hops, outcome);
      else this.onResult(errand, hops, outcome);
      this.order.leave(errand.lane);
    };
    const onReply = (reply: ForwardReply | Failure): boolean => {
      if (typeof reply === "string") errands.forEach((_, id) => settle(id, reply));
      else reply.ids.forEach((id, i) => settle(id, reply.results[i]));
      return unanswered > 0;
    };
    // The call lasts as long as its longest attempt, which the shorter ones must not wait for.
    const graceMs = attemptTimeoutMs(bytes);
    const giveUpOverdue = (): void => {
      const overdueMs = clock.now() - graceMs;
      operations.forEach(({ deadlineMs }, id) => deadlineMs < overdueMs && settle(id, "lost"));
      if (unanswered > 0) cancelCheck = env.after(OVERDUE_CHECK_MS, giveUpOverdue);
    };
    const lastDeadlineMs = operations.reduce((latest, op) => Math.max(latest, op.deadlineMs), 0);
    if (operations.some(({ deadlineMs }) => deadlineMs < lastDeadlineMs - OVERDUE_CHECK_MS)) {
      cancelCheck = env.after(graceMs, giveUpOverdue);
    }
    const divertible = operations.every(isRepeatable);
    const timeoutMs = Math.max(0, lastDeadlineMs - clock.now());
    const options = { bytes, timeoutMs, enduring: !divertible, divertible };
    if (!primary.call("forward", { hops, operations }, options, onReply)) onReply("unsent");
  }

  private onResult(errand: Errand, hops: number, result: Result): void {
    const { error } = result;
    if (result.applied) errand.lane.overtakenBelow = Math.max(errand.lane.overtakenBelow, errand.place);
    // The attempt's deadline was ours, not the caller's.
    const wasCutShort =
      error?.code === "UNAVAILABLE" &&
      this.context.clock.now() >= errand.attemptDeadlineMs &&
      errand.attemptDeadlineMs < errand.deadlineMs;
    if (error?.code === "DEADLINE_EXCEEDED" || wasCutShort) this.tryAgain(errand, hops, error);
    else errand.done(errand.op, result);
  }

  private onFailure(errand: Errand, primary: Peer, hops: number, failure: Failure): void {
    this.context.counters.forwardFailures++;
    const outcome = failure === "unsent" || errand.op.kind === "get" ? "not-applied" : "unknown";
    const error =
      failure === "unsent" && primary.usable
        ? new CacheError("OVERLOADED", `too much is waiting to be forwarded to ${primary.id}`)
        : new CacheError("UNAVAILABLE", `the key's primary, ${primary.id}, did not answer`, { outcome });
    this.tryAgain(errand, hops, error);
  }

  private tryAgain(
    { op, done, deadlineMs, attemptDeadlineMs, lane, place }: Errand,
    hops: number,
    error: CacheError,
  ): void {
    const { clock, env, options } = this.context;
    const taken = error.outcome === "unknown";
    const notBeforeMs = taken ? Math.max(op.notBeforeMs, attemptDeadlineMs) : op.notBeforeMs;
    const hopeless = Math.max(clock.now() + RETRY_DELAY_MS, notBeforeMs) >= deadlineMs;
    if (env.closed || error.code === "OVERLOADED" || (taken && !isRepeatable(op))) {
      return done(op, failedResult(options.nodeId, error));
    }
    const giveUp = (): void => {
      // A node that forwarded this to us may have time left, and tries again on this code.
      const code = hops > 1 ? "DEADLINE_EXCEEDED" : error.code;
      done(op, failedResult(options.nodeId, new CacheError(code, error.message, { outcome: error.outcome })));
    };
    if (hopeless) return giveUp();
    const report = (_: Operation, result: Result): void =>
      done(op, taken && result.error ? failedResult(result.node, withUnknownOutcome(result.error)) : result);
    this.order.wait(lane, place, () => {
      if (op.kind !== "get" && place < lane.overtakenBelow) done(op, failedResult(options.nodeId, error));
      else if (clock.now() >= deadlineMs) giveUp();
      else this.route({ ...op, deadlineMs, notBeforeMs }, report, hops - 1);
    });
  }
}
