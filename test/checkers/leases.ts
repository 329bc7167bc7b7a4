import { type Call, type History, overlaps, type Violation } from "./history.js";
import { byKey, type KeyHistory, lastEffectMs } from "./key-history.js";

const RULE = "leases";

/** Any write, delete or clear voids a lease, through whichever node. One node has one lease out for a key. */
export function checkLeases(history: History): Violation[] {
  return byKey(history.calls).flatMap((key) => {
    const grants = key.calls.filter((call) => call.kind === "get" && call.outcome === "ok" && call.lease);
    return grants.flatMap((grant) => [
      ...checkFills(history, key, grant),
      ...grants
        .filter((next) => next.lease! > grant.lease! && isStillOut(history, key, grant, next))
        .map((next) => ({ rule: RULE, message: "a second lease was granted", calls: [grant, next] })),
    ]);
  });
}

function checkFills(history: History, key: KeyHistory, grant: Call): Violation[] {
  const fills = key.writes.filter((call) => call.lease === grant.lease && key.inEffectByMs(call) < Infinity);
  return fills.flatMap((fill) => {
    const voider = key.writeBetween(grant.endMs, fill.startMs);
    if (voider) return { rule: RULE, message: "a void lease was filled", calls: [grant, voider, fill] };
    // A lease that is shared lasts as long as any of its holders asked.
    const holders = key.calls.filter((call) => call.kind === "get" && call.lease === grant.lease);
    if (holders.some(({ endMs, leaseMs }) => fill.startMs <= endMs + leaseMs! + history.clockErrorMs))
      return [];
    return { rule: RULE, message: "a lease that had run out was filled", calls: [grant, fill] };
  });
}

function isStillOut(history: History, key: KeyHistory, grant: Call, next: Call): boolean {
  const [fromMs, toMs] = [grant.startMs, next.endMs];
  if (next.node !== grant.node || toMs < fromMs || toMs >= fromMs + grant.leaseMs! - history.clockErrorMs)
    return false;
  if (history.stops.some((stop) => stop.node === grant.node && overlaps(stop, fromMs, toMs))) return false;
  // Even a write that fails may end the lease.
  return !key.calls.some(
    (call) => call.kind !== "get" && call.startMs <= toMs && lastEffectMs(call) >= fromMs,
  );
}
