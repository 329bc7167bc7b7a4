import { type Call, type History, overlaps, type Violation } from "./history.js";
import { byKey, erases, foundAbsent, type KeyHistory } from "./key-history.js";

/** Promise 2. An acknowledged key stays until it expires, is deleted or evicted, or most of its owners are lost. */
export function checkNoNeedlessMiss(history: History): Violation[] {
  return byKey(history.calls).flatMap((key) =>
    key.calls
      .filter((call) => isMiss(call) && !mayBeAbsent(history, key, call))
      .map((miss) => ({
        rule: "no needless miss",
        message: "nothing had removed the key",
        calls: [...key.candidatesFor(miss), miss],
      })),
  );
}

function isMiss(call: Call): boolean {
  if (call.outcome !== "ok") return false;
  // A get that wanted a lease and got none is only being told to ask again.
  if (call.kind === "get") return call.found === undefined && (!call.leaseMs || Boolean(call.lease));
  return call.kind === "touch" ? call.applied === false : foundAbsent(call);
}

/** Whether the key may rightly have been absent at some moment of a call. */
export function mayBeAbsent(history: History, key: KeyHistory, call: Call): boolean {
  if (key.writeBetween(-Infinity, call.startMs) === undefined) return true;
  return key.candidatesFor(call, [...key.writes, ...key.touches]).some((write) => {
    return erases(write) || mayHaveLapsed(history, key, write, call.endMs);
  });
}

/** Whether what a write stored may have expired, or been lost, by some time. */
export function mayHaveLapsed(history: History, key: KeyHistory, write: Call, byMs: number): boolean {
  if (write.ttlMs && write.startMs + write.ttlMs - history.clockErrorMs <= byMs) return true;
  return history.losses.some((loss) => loss.key === key.key && overlaps(loss, write.startMs, byMs));
}
