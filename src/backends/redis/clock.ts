import { performance } from "node:perf_hooks";

const { timeOrigin } = performance;

/** Monotonic, yet near the wall clock, so that a deadline meant for an earlier process is in the past. */
export function nowMs(): number {
  return timeOrigin + performance.now();
}

/** How fast two healthy clocks may drift apart. */
const DRIFT = 0.0005;

/** Bounds on how far one Redis server's clock is ahead of `nowMs()`. */
export class RedisClock {
  #leastOffsetMs = -Infinity;
  #mostOffsetMs = Infinity;
  #sampledAtMs = 0;

  /** Redis read `redisMs` at some moment between the two local times. */
  sample(redisMs: number, sentAtMs: number, receivedAtMs: number): void {
    const driftMs = (receivedAtMs - this.#sampledAtMs) * DRIFT;
    const least = Math.max(this.#leastOffsetMs - driftMs, redisMs - receivedAtMs);
    const most = Math.min(this.#mostOffsetMs + driftMs, redisMs - sentAtMs);
    const wasStepped = least > most;
    this.#leastOffsetMs = wasStepped ? redisMs - receivedAtMs : least;
    this.#mostOffsetMs = wasStepped ? redisMs - sentAtMs : most;
    this.#sampledAtMs = receivedAtMs;
  }

  /** At `localMs`, Redis's clock reads at least this. */
  earliest(localMs: number): number {
    return localMs + this.#leastOffsetMs;
  }

  latest(localMs: number): number {
    return localMs + this.#mostOffsetMs;
  }
}
