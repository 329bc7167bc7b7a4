import { type Call, type History, overlaps, type Violation } from "./history.js";
import { byKey, erases, type KeyHistory, lastEffectMs } from "./key-history.js";

/**
 * For keys that are only counted up, read and cleared. An increment is applied at most once, an
 * acknowledged one exactly once, and no two get the same number.
 */
export function checkIncrements(history: History): Violation[] {
  return byKey(history.calls)
    .filter((key) => key.isCounter)
    .flatMap((key) => checkCounter(history, key));
}

function checkCounter(history: History, key: KeyHistory): Violation[] {
  const increments = key.writes.filter((call) => call.kind === "increment");
  const sightings = key.calls.filter((call) => call.outcome === "ok" && countOf(call) !== undefined);
  const resets = key.writes.filter(erases);
  const mayHaveReset = (fromMs: number, toMs: number): boolean =>
    resets.some((reset) => lastEffectMs(reset) >= fromMs && reset.startMs <= toMs) ||
    history.losses.some((loss) => loss.key === key.key && overlaps(loss, fromMs, toMs));

  // A count that was read may have been on its way out since it was written.
  const writtenFromMs = (sighting: Call): number =>
    (sighting.kind === "increment"
      ? sighting
      : (increments.find(({ version }) => version === sighting.version) ??
        increments.find(({ outcome }) => outcome !== "ok") ??
        sighting)
    ).startMs;

  return sightings.flatMap((call) => {
    const violation = (message: string, ...others: Call[]): Violation => ({
      rule: "increments",
      message,
      calls: [...others, call],
    });
    const count = countOf(call)!;
    const zeroedAtMs = Math.max(
      ...resets.filter((r) => lastEffectMs(r) < call.startMs).map((r) => r.startMs),
    );
    const most = increments
      .filter((other) => other.startMs <= call.endMs && lastEffectMs(other) >= zeroedAtMs)
      .reduce((sum, other) => sum + other.delta!, 0);
    if (count > most) return violation(`only ${most} can have been added`);

    const added = call.delta ?? 0;
    const clash = sightings.find((other) => {
      const fellBack = other.endMs < call.startMs && countOf(other)! > count - added;
      const isTwin = other !== call && added > 0 && other.counter === count;
      const fromMs = Math.min(writtenFromMs(other), other.startMs, call.startMs);
      return (fellBack || isTwin) && !mayHaveReset(fromMs, Math.max(other.endMs, call.endMs));
    });
    return clash === undefined ? [] : violation("an increment was lost", clash);
  });
}

function countOf(call: Call): number | undefined {
  return call.found === undefined ? call.counter : Number(call.found);
}
