import type { Call, History, Violation } from "./history.js";
import { byKey, type KeyHistory, lastEffectMs } from "./key-history.js";

/**
 * Promise 1. A read returns the last acknowledged write or a concurrent one. A value that was
 * overwritten, deleted, expired or cleared never comes back. A write counts as having overwritten
 * from when it was acknowledged, or from when anybody read it.
 */
export function checkNeverStale({
  calls,
  clockErrorMs,
}: Pick<History, "calls" | "clockErrorMs">): Violation[] {
  return byKey(calls)
    .filter((key) => !key.isCounter)
    .flatMap((key) => key.calls.flatMap((call) => checkRead(key, call, clockErrorMs) ?? []));
}

function checkRead(key: KeyHistory, read: Call, clockErrorMs: number): Violation | undefined {
  if (read.outcome !== "ok" || read.found === undefined) return undefined;
  const violation = (message: string, ...calls: Call[]): Violation => ({
    rule: "never stale",
    message,
    calls: [...calls, read],
  });
  const write = key.sourceOf(read.found);
  if (write === undefined || write.startMs > read.endMs) return violation("nobody had written the value");
  const later = key.writeBetween(lastEffectMs(write), read.startMs);
  if (later !== undefined) return violation("the value had been replaced", write, later);
  if (read.startMs > latestExpiryMs(key, write, read) + clockErrorMs) {
    return violation("the value had expired", write);
  }
  return undefined;
}

/** A touch gives the value that it finds a new lifetime. */
function latestExpiryMs(key: KeyHistory, write: Call, read: Call): number {
  const touches = key.touches.filter((t) => lastEffectMs(t) >= write.startMs && t.startMs <= read.endMs);
  return Math.max(...[write, ...touches].map((call) => lastEffectMs(call) + (call.ttlMs || Infinity)));
}
