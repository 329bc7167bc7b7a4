import type { Cancel, Environment } from "../../../../../src/model/environment.js";
import { CacheError } from "../../../../../src/model/errors.js";
import { ATTEMPT_TIMEOUT_MS, KIB, MIB } from "../../../../../src/model/limits.js";
import { failedResult, isRepeatable, type Result } from "../../../../../src/model/operation.js";
import { PauseDetector } from "../../../../../src/model/pause-detector.js";
import type { Call } from "./call.js";
import { CallQueue } from "./call-queue.js";
import { NodeClock } from "./node-clock.js";
import type { Dial, Reply, Stream, StreamListener } from "./stream.js";

/** Small enough that the node works on one batch while the client fills the next. */
const BATCH_OPERATIONS = 128;
const BATCH_BYTES = 256 * KIB;

/**
 * Calls that are spread over several nodes trickle in, and would leave in ever smaller batches. So while a
 * node is busy with this many, a part batch waits for its next reply, but no longer than this.
 */
const BUSY_OPERATIONS = 8;
const LINGER_MS = 2;

/** Past these, calls wait here, where the time of their attempt has not begun to run. */
const MAX_SENT_OPERATIONS = 4096;
const MAX_SENT_BYTES = 4 * MIB;

/** A call that was sent sits at `id % SLOTS`, which costs less than a Map. Half are always free. */
const SLOTS = 2 * MAX_SENT_OPERATIONS;
const ID_MASK = 2 ** 21 - 1;

/** Silence is counted in ticks, not read from the clock, so that a stall of ours is not the node's fault. */
const TICK_MS = 50;
const PING_AFTER_MS = 150;
const CONNECT_TIMEOUT_MS = 3_000;

export interface ConnectionHost {
  /** Every call that was given to `enqueue` comes back here, once. */
  onResult(call: Call, result: Result, connection: Connection): void;
  /** A lease was granted to a call that had already been given up. */
  onUnwantedLease(key: string, lease: number): void;
  /** Whether a call taken off a silent connection would have anywhere to go. */
  hasRoute(): boolean;
  hasManyRoutes(): boolean;
}

export interface ConnectionEvents {
  onUp(): void;
  /** Once, whether or not it was ever up. */
  onRetired(error: CacheError): void;
  onClosed(): void;
}

/**
 * One stream to one node: it packs calls into batches and matches the results. It is up from the
 * node's first reply until it is retired. A retired one takes no more calls, but still listens for the
 * answers that it is owed, and closes after the last.
 */
export class Connection implements StreamListener {
  /** The node's id, once it has answered. */
  node = "";
  /** For how long it has owed an answer. */
  silentMs = 0;
  private state: "connecting" | "up" | "retired" | "closed" = "connecting";
  private readonly stream: Stream;
  private readonly clock = new NodeClock();

  private readonly queue = new CallQueue();
  private flushIsDue = false;
  /** A caller that awaits each call before the next gains nothing by waiting for the end of the turn. */
  private lastWasAlone = false;
  private isBusy = false;
  private cancelLinger: Cancel | undefined = undefined;

  private readonly sent = new Array<Call | undefined>(SLOTS).fill(undefined);
  private sentCount = 0;
  private sentBytes = 0;
  private lastId = 0;
  /** By id, the keys of calls that asked for a lease and were given up. The node may still grant it. */
  private readonly forsaken = new Map<number, string>();

  private readonly pauses: PauseDetector;
  /** Since a pause of this process, until the node is next heard. */
  private isInDoubt = false;
  private pingIsOwed = false;
  private cancelTick: Cancel | undefined = undefined;

  constructor(
    readonly address: string,
    private readonly env: Environment,
    dial: Dial,
    private readonly host: ConnectionHost,
    private readonly events: ConnectionEvents,
  ) {
    this.pauses = new PauseDetector(env);
    this.stream = dial(address, this);
    this.ping();
  }

  get isUp(): boolean {
    return this.state === "up";
  }

  /** Whether it has owed an answer for a whole attempt. */
  get isSilent(): boolean {
    return this.silentMs > ATTEMPT_TIMEOUT_MS;
  }

  /** Only while it is up. */
  enqueue(call: Call): void {
    this.queue.push(call);
    const isAlone = this.lastWasAlone && this.sentCount === 0;
    if (isAlone || this.hasFullBatch()) this.sendBatch();
    else this.flushSoon();
  }

  /** Finds out whether the node is still there, when nothing else would. */
  probe(): void {
    if (this.isUp && !this.pingIsOwed) this.ping();
  }

  onReply({ node, timeMs, ids, results }: Reply): void {
    this.clock.observe(timeMs, this.env.now(), ids.length > 0 ? this.find(ids[0])?.sentAtMs : undefined);
    this.silentMs = 0;
    this.pingIsOwed = this.isInDoubt = false;
    this.stopLingering();
    if (this.state === "connecting") {
      this.node = node;
      this.state = "up";
      this.events.onUp();
    }
    for (let i = 0; i < ids.length; i++) {
      const call = this.find(ids[i]);
      const result = results[i];
      if (call === undefined) {
        this.onLateResult(ids[i], result);
        continue;
      }
      if (result.item !== undefined) result.item.key = call.op.key;
      this.settle(call, result);
    }
    if (this.queue.length > 0) this.flushSoon();
    this.closeIfSpent();
  }

  onEnd(error: CacheError): void {
    this.close(error);
  }

  retire(error: CacheError): void {
    if (this.state === "retired" || this.state === "closed") return;
    this.state = "retired";
    this.events.onRetired(error);
    const unsent = failedResult(this.node, new CacheError("UNAVAILABLE", error.message));
    for (const call of this.queue.takeMatching(() => true)) this.host.onResult(call, unsent, this);
    this.closeIfSpent();
  }

  /** The calls that were sent and not answered fail with `error`. */
  close(error: CacheError): void {
    this.retire(error);
    this.giveUp(() => true, error);
  }

  private hasFullBatch(): boolean {
    return this.queue.length >= BATCH_OPERATIONS || this.queue.bytes >= BATCH_BYTES;
  }

  private flushSoon(): void {
    if (this.flushIsDue) return;
    this.flushIsDue = true;
    this.env.soon(this.flush);
  }

  private readonly flush = (): void => {
    this.flushIsDue = false;
    if (!this.isBusy) while (this.sendBatch());
    else if (this.queue.length > 0) this.cancelLinger ??= this.env.after(LINGER_MS, this.flushNow);
  };

  private readonly flushNow = (): void => {
    this.stopLingering();
    this.flush();
  };

  private stopLingering(): void {
    this.cancelLinger?.();
    this.cancelLinger = undefined;
    this.isBusy = false;
  }

  /** Returns whether there was anything to send, and room for it. */
  private sendBatch(): boolean {
    const room = Math.min(BATCH_OPERATIONS, MAX_SENT_OPERATIONS - this.sentCount);
    if (this.queue.length === 0 || room === 0 || this.sentBytes >= MAX_SENT_BYTES) return false;
    if (!this.isTrusted()) return false;

    const bytesBefore = this.queue.bytes;
    const batch = this.queue.takeBatch(room, BATCH_BYTES);
    this.sentBytes += bytesBefore - this.queue.bytes;
    this.sentCount += batch.length;
    this.lastWasAlone = this.sentCount === 1;
    this.isBusy = this.sentCount >= BUSY_OPERATIONS && this.host.hasManyRoutes();

    const nowMs = this.env.now();
    for (const call of batch) {
      do this.lastId = (this.lastId + 1) & ID_MASK;
      while (this.sent[this.lastId % SLOTS] !== undefined);
      call.id = this.lastId;
      call.begin(nowMs, this.sentBytes, this.clock.offsetMs);
      this.sent[call.id % SLOTS] = call;
    }
    this.stream.send(batch);
    this.keepTicking();
    return true;
  }

  /**
   * During a pause the link may have died, and the node's clock has left ours behind. So a ping goes first:
   * a call that was sent into a dead link could not always be repeated.
   */
  private isTrusted(): boolean {
    if (this.pauses.hasPaused()) {
      this.isInDoubt = true;
      this.ping();
    }
    return !this.isInDoubt;
  }

  private find(id: number): Call | undefined {
    const call = this.sent[id % SLOTS];
    return call?.id === id ? call : undefined;
  }

  private settle(call: Call, result: Result): void {
    this.sent[call.id % SLOTS] = undefined;
    this.sentCount--;
    this.sentBytes -= call.bytes;
    this.host.onResult(call, result, this);
  }

  private onLateResult(id: number, { lease }: Result): void {
    const key = this.forsaken.get(id);
    this.forsaken.delete(id);
    if (key !== undefined && lease !== 0) this.host.onUnwantedLease(key, lease);
  }

  private giveUp(matches: (call: Call) => boolean, error: CacheError): void {
    const result = failedResult(this.node, error);
    for (const call of this.sent) {
      if (call === undefined || !matches(call)) continue;
      if (call.op.leaseMs > 0 && this.forsaken.size < MAX_SENT_OPERATIONS)
        this.forsaken.set(call.id, call.op.key);
      this.settle(call, result);
    }
    this.closeIfSpent();
  }

  private closeIfSpent(): void {
    if (this.state !== "retired" || this.sentCount > 0) return;
    this.state = "closed";
    this.cancelTick?.();
    this.stopLingering();
    this.stream.close();
    this.events.onClosed();
  }

  /** A node that is alive answers this at once, however long its operations take. */
  private ping(): void {
    this.pingIsOwed = true;
    this.stream.send([]);
    this.keepTicking();
  }

  private keepTicking(): void {
    if (this.state !== "closed") this.cancelTick ??= this.env.after(TICK_MS, this.tick);
  }

  private readonly tick = (): void => {
    this.cancelTick = undefined;
    if (this.sentCount === 0 && !this.pingIsOwed) return;
    this.silentMs += TICK_MS;
    this.keepTicking();
    if (this.silentMs >= PING_AFTER_MS && !this.pingIsOwed) this.ping();
    if (this.isSilent && this.silentMs > this.patienceMs()) this.onSilence();
    this.expireCalls();
  };

  private patienceMs(): number {
    if (this.state === "connecting") return CONNECT_TIMEOUT_MS;
    return this.sent.reduce((most, call) => Math.max(most, call?.patienceMs(this.sentBytes) ?? 0), 0);
  }

  private onSilence(): void {
    const message = `${this.address} has not answered for ${this.silentMs} ms`;
    this.retire(new CacheError("UNAVAILABLE", message));
    if (!this.host.hasRoute()) return;
    const error = new CacheError("DEADLINE_EXCEEDED", message, { outcome: "unknown" });
    this.giveUp((call) => isRepeatable(call.op), error);
  }

  private expireCalls(): void {
    const nowMs = this.env.now();
    const isLate = (call: Call | undefined): boolean => call !== undefined && call.endsAtMs <= nowMs;
    const unsent = this.queue.takeMatching(isLate);
    if (unsent.length === 0 && !this.sent.some(isLate)) return;
    const message = `${this.address} did not answer within the call's timeout`;
    const result = failedResult(this.node, new CacheError("DEADLINE_EXCEEDED", message));
    for (const call of unsent) this.host.onResult(call, result, this);
    this.giveUp(isLate, new CacheError("DEADLINE_EXCEEDED", message, { outcome: "unknown" }));
    this.flushSoon();
  }
}
