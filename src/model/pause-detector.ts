import type { Environment } from "./environment.js";

const MIN_PAUSE_MS = 200;
/** After a pause, how long calls wait for a server that was out of reach before it to be tried afresh. */
export const RECHECK_AFTER_PAUSE_MS = 1_000;

/**
 * Notices that the wall clock has run ahead of a clock that stands still during pauses. That covers a
 * suspended machine too, whose monotonic clock stops. A wall clock that was set forward only costs a check.
 */
export class PauseDetector {
  private leadMs: number;

  constructor(private readonly env: Pick<Environment, "now" | "wallClock">) {
    this.leadMs = env.wallClock() - env.now();
  }

  /** Since the last time that this was asked. */
  hasPaused(): boolean {
    const beforeMs = this.leadMs;
    this.leadMs = this.env.wallClock() - this.env.now();
    return this.leadMs - beforeMs > MIN_PAUSE_MS;
  }
}
