import { type Call, type History, overlaps, type Violation } from "./history.js";
import { byKey, erases, foundAbsent, isAcknowledged, type KeyHistory, lastEffectMs } from "./key-history.js";
import { mayBeAbsent, mayHaveLapsed } from "./no-needless-miss.js";

const RULE = "conditional writes";

/** A condition is tested and acted on in one step, whichever nodes take themselves for the primary. */
export function checkConditionalWrites(history: History): Violation[] {
  return byKey(history.calls).flatMap((key) => [
    ...key.calls.flatMap((call) => (call.ifVersion && checkIfVersion(history, key, call)) || []),
    ...checkLosers(key),
    ...checkIfAbsent(history, key),
  ]);
}

function checkIfVersion(history: History, key: KeyHistory, call: Call): Violation | undefined {
  if (call.outcome !== "ok") return undefined;
  const value = key.calls.find(
    ({ found, version }) => found !== undefined && version === call.ifVersion,
  )?.found;
  const base = value === undefined ? undefined : key.sourceOf(value);
  if (base === undefined) return undefined;
  const violation = (message: string, ...others: Call[]): Violation => ({
    rule: RULE,
    message,
    calls: [base, ...others, call],
  });
  if (!call.applied) {
    const rivals = key.candidatesFor(call, [...key.writes, ...key.touches]).filter((write) => write !== base);
    const wasCurrent = base.outcome === "ok" && base.version === call.ifVersion && rivals.length === 0;
    return wasCurrent && !mayBeAbsent(history, key, call) ? violation("the version was current") : undefined;
  }
  const rival = key.calls.find(
    (other) => other !== call && other.ifVersion === call.ifVersion && other.applied,
  );
  if (rival !== undefined) return violation("two writes won on one version", rival);
  // Versions alone do not show it: a cluster that forms anew starts from its founder's clock.
  const isBetween = (write: Call): boolean =>
    isAcknowledged(write) &&
    overlaps({ fromMs: write.startMs, toMs: write.endMs }, base.startMs, call.endMs) &&
    write.version! > call.ifVersion! &&
    write.version! < call.version!;
  const skipped = key.writeBetween(lastEffectMs(base), call.startMs) ?? key.writes.find(isBetween);
  return skipped && violation("another write had come between", skipped);
}

/** A write whose outcome was unknown must not turn up over one that won on the same version, or that it never saw. */
function checkLosers(key: KeyHistory): Violation[] {
  return key.calls.flatMap((read) => {
    const loser = read.found === undefined ? undefined : key.sourceOf(read.found);
    if (!loser?.ifVersion) return [];
    const hasWon = (write: Call): boolean =>
      write.ifVersion === loser.ifVersion ||
      (write.version! > loser.ifVersion! && write.version! < read.version! && write.endMs > loser.startMs);
    const winner = key.writes.find((write) => write !== loser && write.applied && hasWon(write));
    if (winner === undefined || winner.endMs >= read.startMs) return [];
    return { rule: RULE, message: "the loser of a race replaced its winner", calls: [winner, loser, read] };
  });
}

/** Between two writes that each found the key absent, something must have removed it. */
function checkIfAbsent(history: History, key: KeyHistory): Violation[] {
  const mayFollow = (first: Call, second: Call): boolean =>
    first.startMs <= second.endMs &&
    [...key.writes, ...key.touches].some((write) => {
      if (write === second || lastEffectMs(write) < first.startMs || write.startMs > second.endMs)
        return false;
      return erases(write) || mayHaveLapsed(history, key, write, second.endMs);
    });
  const winners = key.calls.filter(foundAbsent);
  return winners.flatMap((a, i) =>
    winners
      .slice(i + 1)
      .filter((b) => !mayFollow(a, b) && !mayFollow(b, a))
      .map((b) => ({ rule: RULE, message: "two writes found one absence", calls: [a, b] })),
  );
}
