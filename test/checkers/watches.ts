import type { Call, History, Violation, WatchLog } from "./history.js";
import { isAcknowledged } from "./key-history.js";

/** A heartbeat vouches for the writes that were acknowledged at least this long before it. */
export const VOUCHED_AFTER_MS = 700;

/** A watch opens with a reset, keeps each key's events in order, and loses none without saying so. */
export function checkWatches({ calls, watches }: History): Violation[] {
  const writes = calls.filter(isAcknowledged);
  return watches.flatMap((watch) => [
    ...checkOrder(watch),
    ...writes.flatMap((write) => checkHeard(watch, write) ?? []),
  ]);
}

function violation({ node, prefix }: WatchLog, message: string, ...calls: Call[]): Violation {
  return { rule: "watches", message: `watching ${JSON.stringify(prefix)} on ${node}: ${message}`, calls };
}

function checkOrder(watch: WatchLog): Violation[] {
  const latest = new Map<string, number>();
  return watch.events.flatMap(({ type, key, version, atMs }, i) => {
    if (type === "reset") latest.clear();
    else if (i === 0) return violation(watch, "it did not open with a reset");
    if (type === "reset" || type === "heartbeat") return [];
    if (!key.startsWith(watch.prefix)) return violation(watch, `it reported ${key}`);
    if (version < (latest.get(key) ?? 0)) {
      return violation(watch, `at ${atMs.toFixed(1)}, the ${type} of ${key} came after a later write`);
    }
    latest.set(key, version);
    return [];
  });
}

function checkHeard(watch: WatchLog, write: Call): Violation | undefined {
  // A prefix is cleared by deletes, which are reported like any others, and only if there was a key.
  if (write.kind === "clear" ? write.key !== "" : !write.key.startsWith(watch.prefix)) return undefined;
  for (const { type, key, version, atMs } of watch.events) {
    if (atMs < write.startMs) continue;
    if (type === "reset" || (key === write.key && version >= write.version!)) return undefined;
    if (type === "heartbeat" && atMs > write.endMs + VOUCHED_AFTER_MS) {
      return violation(watch, `the heartbeat at ${atMs.toFixed(1)} vouched for an unreported write`, write);
    }
  }
  return undefined;
}
