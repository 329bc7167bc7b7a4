/**
 * Node's own timers, whatever an application's tests do to the global ones. A cache that talks to a server
 * lives in real time: with a fake timer it would never send a call, or would time out a healthy link.
 */
import * as timers from "node:timers";

/** Jest, Vitest and Sinon may have got there first. Each of their fakes leads back to what it replaced. */
function original<F extends object>(name: string, present: F): F {
  return (present as { clock?: Record<string, F | undefined> }).clock?.[`_${name}`] ?? present;
}

export const setTimeout = original("setTimeout", timers.setTimeout);
export const clearTimeout = original("clearTimeout", timers.clearTimeout);
export const setInterval = original("setInterval", timers.setInterval);
export const clearInterval = original("clearInterval", timers.clearInterval);
export const setImmediate = original("setImmediate", timers.setImmediate);
export const queueMicrotask = original("queueMicrotask", globalThis.queueMicrotask);
// eslint-disable-next-line @typescript-eslint/unbound-method -- it does not use `this`
export const nextTick = original("nextTick", process.nextTick);

export function sleep(delayMs: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, delayMs));
}

/** For a call into a library that schedules its work with the global `setImmediate`. */
export function withRealImmediate<T>(call: () => T): T {
  const present = globalThis.setImmediate;
  if (present === setImmediate) return call();
  globalThis.setImmediate = setImmediate;
  try {
    return call();
  } finally {
    globalThis.setImmediate = present;
  }
}
