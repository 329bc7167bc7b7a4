import { ATTEMPT_TIMEOUT_MS } from "../../../../../src/model/limits.js";
import type { Call } from "./call.js";

/**
 * Keeps one partition's calls in the order they were made. A stream does that by itself, so while they
 * share one the partition has no lane. When one must be tried again, or the route changes, they are held
 * here until those in flight have come back, and then go out together, in order.
 */
export class Lane {
  private held: Call[] = [];
  private heldSinceMs = 0;
  private opensAtMs = 0;
  private firstEndMs = Infinity;
  private shortestTimeoutMs = Infinity;
  /** For each key with a failed write among the held calls, the earliest such. */
  private failedWrites: Map<string, number> | undefined = undefined;

  get isEmpty(): boolean {
    return this.held.length === 0;
  }

  hold(call: Call, nowMs: number, untilMs: number): void {
    if (this.isEmpty) this.heldSinceMs = nowMs;
    this.held.push(call);
    this.opensAtMs = Math.max(this.opensAtMs, untilMs);
    this.firstEndMs = Math.min(this.firstEndMs, call.endsAtMs);
    this.shortestTimeoutMs = Math.min(this.shortestTimeoutMs, call.timeoutMs);
    if (call.failures === 0 || call.op.kind === "get") return;
    this.failedWrites ??= new Map();
    if (!this.hasOvertaken(call)) this.failedWrites.set(call.op.key, call.sequence);
  }

  /** Whether an earlier write of the call's key is waiting for another try. */
  hasOvertaken(call: Call): boolean {
    return (
      this.failedWrites !== undefined && (this.failedWrites.get(call.op.key) ?? Infinity) < call.sequence
    );
  }

  /** A call that is stuck in flight holds the others up for one attempt's time, and no longer. */
  isOpen(nowMs: number, inFlight: number): boolean {
    return nowMs >= this.opensAtMs && (inFlight === 0 || nowMs >= this.heldSinceMs + ATTEMPT_TIMEOUT_MS);
  }

  /** How many nodes the held calls should skip. */
  refusals(): number {
    return this.held.reduce((most, call) => Math.max(most, call.refusals), 0);
  }

  takeAll(): Call[] {
    const calls = this.held.sort((a, b) => a.sequence - b.sequence);
    this.held = [];
    this.opensAtMs = 0;
    this.firstEndMs = this.shortestTimeoutMs = Infinity;
    this.failedWrites = undefined;
    return calls;
  }

  /** The calls whose time is up, or whose timeout is no longer than the outage has been. */
  takeLate(nowMs: number, outageMs: number): Call[] {
    if (nowMs < this.firstEndMs && outageMs < this.shortestTimeoutMs) return [];
    const { heldSinceMs, opensAtMs } = this;
    const isLate = (call: Call): boolean => call.endsAtMs <= nowMs || call.timeoutMs <= outageMs;
    const calls = this.takeAll();
    for (const call of calls) if (!isLate(call)) this.hold(call, heldSinceMs, opensAtMs);
    return calls.filter(isLate);
  }
}
