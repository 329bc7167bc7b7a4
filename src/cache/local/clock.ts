const STAMPS_PER_READING = 1024;
/** Ten nanoseconds: less than any call takes, so stamps do not run ahead of the time. */
export const STAMP_STEP_MS = 1e-5;

/**
 * Milliseconds since the cache was made. Reading the time costs as much as a whole hit, so only
 * expiry reads it every time; the times that are merely reported share a reading.
 */
export class Clock {
  private readonly read: () => number;
  private readonly originMs: number;
  private readonly originEpochMs: number;
  private lastStampMs = 0;
  private stampsLeft = 0;
  private timerIsSet = false;

  /**
   * A `custom` clock gives milliseconds since 1970, and is read every time. Otherwise `onStale` is called
   * a millisecond after a stamp, as the reading that it shared is given up.
   */
  constructor(
    private readonly custom: (() => number) | undefined,
    private readonly onStale: () => void,
  ) {
    this.read = custom ?? (() => performance.now());
    this.originMs = this.read();
    this.originEpochMs = custom === undefined ? Date.now() : this.originMs;
  }

  now(): number {
    const nowMs = this.read() - this.originMs;
    if (nowMs > this.lastStampMs) this.lastStampMs = nowMs;
    return nowMs;
  }

  /** A recent time, later than every earlier stamp, so that sorting by stamp gives the true order. */
  stamp(): number {
    if (--this.stampsLeft < 0) this.renew();
    return (this.lastStampMs += STAMP_STEP_MS);
  }

  /** Sets aside the stamps of calls that shared the last reading, and returns the first. */
  lateStamps(count: number): number {
    const firstMs = this.lastStampMs + STAMP_STEP_MS;
    this.lastStampMs += count * STAMP_STEP_MS;
    this.stampsLeft -= count;
    return firstMs;
  }

  toEpochMs(timeMs: number): number {
    return Math.round(this.originEpochMs + timeMs);
  }

  private renew(): void {
    this.now();
    this.stampsLeft = this.custom === undefined ? STAMPS_PER_READING : 0;
    if (this.custom !== undefined || this.timerIsSet) return;
    this.timerIsSet = true;
    setTimeout(() => {
      this.onStale();
      this.timerIsSet = false;
      this.stampsLeft = 0;
    }, 1).unref();
  }
}
