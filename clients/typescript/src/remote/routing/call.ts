import { CacheError, type ErrorCode } from "../../../../../src/model/errors.js";
import { attemptTimeoutMs } from "../../../../../src/model/limits.js";
import { type Done, isRepeatable, type Operation } from "../../../../../src/model/operation.js";
import type { Attempt } from "./stream.js";

const MAX_BACKOFF_MS = 200;
/** An attempt that ran out of time is followed by one twice as long, this many times at most. */
const MAX_DOUBLINGS = 3;

/** Failures that say something about a node or a moment, and nothing about the operation. */
const TRANSIENT: ReadonlySet<ErrorCode> = new Set([
  "UNAVAILABLE",
  "DRAINING",
  "CLOSED",
  "DEADLINE_EXCEEDED",
  "OVERLOADED",
]);

export function isTransient(error: CacheError): boolean {
  return TRANSIENT.has(error.code);
}

/** One operation from `execute` to `done`, through all its attempts. Times are the client's own unless noted. */
export class Call implements Attempt {
  /** Roughly what it adds to a message. */
  readonly bytes: number;

  id = 0;
  /** In the node's time. */
  deadlineMs = 0;
  /** In the node's time. */
  notBeforeMs: number;
  sentAtMs = 0;
  attemptEndsAtMs = 0;

  failures = 0;
  /** How many nodes have turned it away, which is how far down the list of nodes it tries next. */
  refusals = 0;
  mayBeApplied = false;
  /** Whether it was sent again only to stay behind an earlier write. */
  repeated = false;
  private timeouts = 0;
  private lastError: CacheError | undefined = undefined;

  constructor(
    readonly op: Operation,
    readonly done: Done,
    readonly partition: number,
    /** The order in which the calls were made. */
    readonly sequence: number,
    readonly endsAtMs: number,
    /** All the time that it was given. It does not wait for the end of an outage that has lasted longer. */
    readonly timeoutMs: number,
  ) {
    this.bytes = op.key.length + op.value.length;
    this.notBeforeMs = op.notBeforeMs;
  }

  /** How long an attempt may take when `bytesAhead`, its own included, have to reach the node first. */
  patienceMs(bytesAhead: number): number {
    return attemptTimeoutMs(bytesAhead) << Math.min(this.timeouts, MAX_DOUBLINGS);
  }

  /** What cannot be repeated has one attempt, so that attempt has all the time there is. */
  begin(nowMs: number, bytesAhead: number, nodeOffsetMs: number): void {
    this.sentAtMs = nowMs;
    this.attemptEndsAtMs = isRepeatable(this.op)
      ? Math.min(nowMs + this.patienceMs(bytesAhead), this.endsAtMs)
      : this.endsAtMs;
    this.deadlineMs = Math.max(1, Math.floor(this.attemptEndsAtMs + nodeOffsetMs));
  }

  /** Records a failed attempt. Returns when the next may start, or undefined when none may. */
  fail(error: CacheError, nowMs: number, random: number): number | undefined {
    const mayBeTaken = error.outcome === "unknown" && this.op.kind !== "get";
    this.mayBeApplied ||= mayBeTaken;
    this.failures++;
    if (error.code === "DEADLINE_EXCEEDED") this.timeouts++;
    // The last attempt is cut short by the call's end, so an earlier failure says more about why.
    if (error.code !== "DEADLINE_EXCEEDED" || this.lastError === undefined) this.lastError = error;
    if (!isTransient(error) || (mayBeTaken && !isRepeatable(this.op))) return undefined;

    const backoffMs = this.failures === 1 ? 0 : Math.min(MAX_BACKOFF_MS, 2 ** this.failures * 2);
    let retryAtMs = nowMs + backoffMs * (0.5 + random / 2);
    if (mayBeTaken) {
      // Until its deadline the attempt may still land, and would then overwrite whatever came after.
      retryAtMs = Math.max(retryAtMs, this.attemptEndsAtMs);
      this.notBeforeMs = Math.max(this.notBeforeMs, this.deadlineMs);
    }
    return retryAtMs < this.endsAtMs ? retryAtMs : undefined;
  }

  /** The error to give up with. Its outcome is unknown if that of any attempt was. */
  finalError(error: CacheError): CacheError {
    const cause = error.code === "DEADLINE_EXCEEDED" ? (this.lastError ?? error) : error;
    const outcome = this.mayBeApplied ? "unknown" : "not-applied";
    return cause.outcome === outcome ? cause : new CacheError(cause.code, cause.message, { outcome });
  }
}
