import type { Unsubscribe } from "../../../../src/model/queries.js";
import { clearInterval, setInterval } from "../../../../src/model/real-timers.js";
import type { TokenSource } from "../../../../src/rpc/link.js";

const CHECK_MS = 5_000;

/**
 * Says when a token function gives a new token. A stream lives no longer than the token that opened it,
 * and ends with its writes in doubt, so it is better replaced while both tokens still work.
 */
export function watchToken(source: TokenSource | undefined, onChange: () => void): Unsubscribe {
  if (typeof source !== "function") return () => undefined;
  let last: { token: string | undefined } | undefined;
  let isStopped = false;
  const check = async (): Promise<void> => {
    const token = await source();
    if (last !== undefined && token !== last.token && !isStopped) onChange();
    last = { token };
  };
  // A function that fails is reported by the next connection that needs it.
  const checkQuietly = (): void => void check().catch(() => undefined);
  const timer = setInterval(checkQuietly, CHECK_MS).unref();
  checkQuietly();
  return () => {
    isStopped = true;
    clearInterval(timer);
  };
}
