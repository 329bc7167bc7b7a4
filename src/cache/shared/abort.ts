import { afterAwake } from "../../model/awake-clock.js";
import type { Cancel } from "../../model/environment.js";
import { CacheError, type Outcome } from "../../model/errors.js";
import type { Unsubscribe } from "../../model/queries.js";

const actionsOf = new WeakMap<AbortSignal, Set<() => void>>();

/** Any number of calls on one signal share one listener: Node warns from the eleventh on. */
export function onAbort(signal: AbortSignal, action: () => void): Unsubscribe {
  const actions = actionsOf.get(signal) ?? new Set();
  if (!actionsOf.has(signal)) {
    actionsOf.set(signal, actions);
    signal.addEventListener("abort", () => actions.forEach((each) => each()), { once: true });
  }
  actions.add(action);
  return () => void actions.delete(action);
}

export function cancelled(signal: AbortSignal, outcome: Outcome = "not-applied"): CacheError {
  return new CacheError("CANCELLED", "the call was aborted", { outcome, cause: signal.reason });
}

export interface Patience {
  signal: AbortSignal | undefined;
  timeoutMs: number | undefined;
  /** What giving up says about the work, which goes on. */
  outcome: Outcome;
}

/** Waits for `work`, but no longer than the signal and the timeout allow. */
export function waitFor<T>(work: Promise<T>, { signal, timeoutMs, outcome }: Patience): Promise<T> {
  if (signal === undefined && timeoutMs === undefined) return work;
  let cancelTimer: Cancel | undefined;
  let forget: Unsubscribe | undefined;
  return new Promise<T>((resolve, reject) => {
    work.then(resolve, reject);
    if (signal?.aborted) return reject(cancelled(signal, outcome));
    forget = signal && onAbort(signal, () => reject(cancelled(signal, outcome)));
    if (timeoutMs === undefined) return;
    cancelTimer = afterAwake(timeoutMs, () => {
      reject(new CacheError("DEADLINE_EXCEEDED", `no answer within ${timeoutMs} ms`, { outcome }));
    });
  }).finally(() => {
    cancelTimer?.();
    forget?.();
  });
}
