/**
 * The clock of a caller's timeouts. It stands still while this process is blocked or suspended, since
 * no server is to blame for that time. Lifetimes of entries and leases never go by it.
 *
 * A heartbeat reads the real clock regularly, so a longer gap between two readings is a pause. Whoever reads
 * it first after one has it left out, be that a timer, a reply or a new call.
 */
import { performance } from "node:perf_hooks";
import type { Cancel, Environment } from "./environment.js";
import { MAX_TIMER_MS } from "./limits.js";
import { clearInterval, clearTimeout, setImmediate, setInterval, setTimeout } from "./real-timers.js";
import { systemEnvironment } from "./system-environment.js";

const HEARTBEAT_MS = 50;
/** Of a gap between two readings, no more than this counts. */
const MAX_GAP_MS = 2 * HEARTBEAT_MS;

const clock = { lastReadingMs: 0, pausedMs: 0, holders: 0 };
let heartbeat: NodeJS.Timeout | undefined;

/** Pauses are noticed until everyone who called this has called what it returns, once. */
export function holdAwakeClock(): Cancel {
  awakeNow();
  if (clock.holders++ === 0) heartbeat = setInterval(awakeNow, HEARTBEAT_MS).unref();
  return () => {
    if (--clock.holders === 0) clearInterval(heartbeat);
  };
}

export function awakeNow(): number {
  const readingMs = performance.now();
  const excessMs = readingMs - clock.lastReadingMs - MAX_GAP_MS;
  if (excessMs > 0 && clock.holders > 0) clock.pausedMs += excessMs;
  clock.lastReadingMs = readingMs;
  return readingMs - clock.pausedMs;
}

/** All the time that has been left out so far. */
export function pausedMs(): number {
  awakeNow();
  return clock.pausedMs;
}

/** Node runs timers before it reads sockets, so this lets the replies that are waiting there go first. */
export function afterAwake(delayMs: number, action: () => void): Cancel {
  const dueMs = awakeNow() + delayMs;
  const wait = (leftMs: number): NodeJS.Timeout =>
    setTimeout(() => setImmediate(check), Math.min(Math.ceil(leftMs), MAX_TIMER_MS));
  const check = (): void => {
    if (timer === undefined) return;
    const leftMs = dueMs - awakeNow();
    if (leftMs < 1) action();
    else timer = wait(leftMs);
  };
  let timer: NodeJS.Timeout | undefined = wait(delayMs);
  return () => {
    clearTimeout(timer);
    timer = undefined;
  };
}

/** Its timers keep the process alive. */
export const AWAKE_ENVIRONMENT: Environment = {
  ...systemEnvironment({ keepAlive: true }),
  now: awakeNow,
  after: afterAwake,
};
