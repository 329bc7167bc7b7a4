import { performance } from "node:perf_hooks";
import type { Environment } from "./environment.js";
import { MAX_TIMER_MS } from "./limits.js";
import { clearTimeout, setImmediate, setTimeout } from "./real-timers.js";

/** The real clock. With `keepAlive` off, its timers let the process end. */
export function systemEnvironment({ keepAlive }: { keepAlive: boolean }): Environment {
  return {
    now: () => performance.now(),
    wallClock: () => Date.now(),
    random: () => Math.random(),
    after(delayMs, action) {
      const timer = setTimeout(action, Math.min(delayMs, MAX_TIMER_MS));
      if (!keepAlive) timer.unref();
      return () => clearTimeout(timer);
    },
    soon(action) {
      setImmediate(action);
    },
  };
}
