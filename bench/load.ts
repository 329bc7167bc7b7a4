import { setImmediate as nextTurn } from "node:timers/promises";

/** One operation and the check of its result, kept apart so that a caller awaits only once. */
export interface Action<Reply = unknown> {
  /** `turn` counts from 0 across all callers. */
  start(turn: number): Promise<Reply>;
  check(turn: number, reply: Reply): void;
}

/** Reading the clock for every operation would show in the result. */
const TURNS_PER_CLOCK_READ = 16;

/** Each caller starts its next operation when its last has ended, until the time or count is up. */
export async function closedLoop<Reply>(
  action: Action<Reply>,
  callers: number,
  { seconds = Infinity, count = Infinity },
): Promise<{ operations: number; perSecond: number }> {
  const startedAt = performance.now();
  let next = 0;
  async function call(): Promise<void> {
    while (next < count) {
      const turn = next++;
      if (turn % TURNS_PER_CLOCK_READ === 0 && performance.now() - startedAt >= seconds * 1000) count = 0;
      action.check(turn, await action.start(turn));
    }
  }
  await Promise.all(Array.from({ length: callers }, call));
  return { operations: next, perSecond: (next * 1000) / (performance.now() - startedAt) };
}

/**
 * Starts operations on a fixed schedule whether or not earlier ones have ended, and times each from
 * when it was due, so that a stall counts against every operation that it delays. Gives milliseconds.
 */
export async function openLoop<Reply>(
  action: Action<Reply>,
  perSecond: number,
  seconds: number,
): Promise<Float64Array> {
  const latenciesMs = new Float64Array(Math.ceil(perSecond * seconds));
  const startedAt = performance.now();
  const dueAt = (turn: number): number => startedAt + (turn * 1000) / perSecond;
  let next = 0;
  let ended = 0;
  let failure: Error | undefined;
  async function call(turn: number): Promise<void> {
    try {
      action.check(turn, await action.start(turn));
      latenciesMs[turn] = performance.now() - dueAt(turn);
      ended++;
    } catch (error) {
      failure ??= error as Error;
    }
  }
  while (ended < latenciesMs.length) {
    const now = performance.now();
    while (next < latenciesMs.length && dueAt(next) <= now) void call(next++);
    // A timer would add up to a millisecond of its own.
    await nextTurn();
    if (failure) throw failure;
  }
  return latenciesMs;
}

export function percentiles(samples: Float64Array): { p50: number; p99: number; p999: number } {
  const sorted = samples.toSorted();
  const at = (share: number): number => sorted[Math.ceil(share * sorted.length) - 1];
  return { p50: at(0.5), p99: at(0.99), p999: at(0.999) };
}
