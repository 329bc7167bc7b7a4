import { setMaxListeners } from "node:events";
import { CacheError } from "../model/errors.js";
import type { Unsubscribe } from "../model/queries.js";
import { Wakeup } from "./wakeup.js";

export const SHUTTING_DOWN = new CacheError("DRAINING", "the node is shutting down");

/** A stream ends when its caller cancels it, or when the node is closing. */
export interface StreamLife {
  cancelled: AbortSignal;
  closing: AbortSignal | undefined;
}

export function onStreamEnd({ cancelled, closing }: StreamLife, listener: () => void): Unsubscribe {
  // Every open stream listens to the one signal, which is not the leak that Node would warn of.
  if (closing) setMaxListeners(0, closing);
  cancelled.addEventListener("abort", listener);
  closing?.addEventListener("abort", listener);
  return () => {
    cancelled.removeEventListener("abort", listener);
    closing?.removeEventListener("abort", listener);
  };
}

/**
 * The body of a server stream. It yields what `next` has, and sleeps when that is undefined until the
 * subscription calls `wake`. `next` is asked only when the caller can take more, so nothing piles up here.
 */
export async function* follow<Message>(
  life: StreamLife,
  subscribe: (wake: () => void) => Unsubscribe,
  next: () => Message | undefined,
): AsyncIterable<Message> {
  const wakeup = new Wakeup();
  const unsubscribe = subscribe(wakeup.wake);
  const stopListening = onStreamEnd(life, wakeup.wake);
  try {
    while (!life.cancelled.aborted) {
      const isLast = life.closing?.aborted === true;
      const message = next();
      if (message !== undefined) yield message;
      if (isLast) throw SHUTTING_DOWN;
      if (message === undefined) await wakeup.wait();
    }
  } finally {
    stopListening();
    unsubscribe();
  }
}
