import { checkConditionalWrites } from "./conditional-writes.js";
import { type History, overlaps, type Violation } from "./history.js";
import { checkHonestFailure } from "./honest-failure.js";
import { checkIncrements } from "./increments.js";
import { checkLeases } from "./leases.js";
import { checkNeverStale } from "./never-stale.js";
import { checkNoNeedlessMiss } from "./no-needless-miss.js";
import { checkWatches } from "./watches.js";

const CHECKERS = [
  checkNeverStale,
  checkNoNeedlessMiss,
  checkHonestFailure,
  checkConditionalWrites,
  checkIncrements,
  checkLeases,
  checkWatches,
];

export function checkHistory(history: History): Violation[] {
  return CHECKERS.flatMap((check) => check(history)).filter((violation) => !isExcused(history, violation));
}

/** Only where the calls that show a violation span a time in which the promises did not hold. */
function isExcused({ splits, losses, keepsLastCopy }: History, { rule, calls }: Violation): boolean {
  if (rule === "honest failure" || calls.length === 0) return rule === "watches" && splits.length > 0;
  const { key } = calls.at(-1)!;
  const kept = keepsLastCopy ? losses.filter((loss) => loss.cause === "owners" && loss.key === key) : [];
  // A counter that is too high may owe that to any call before it.
  const fromMs =
    rule === "increments" && calls.length === 1
      ? -Infinity
      : Math.min(...calls.map(({ startMs }) => startMs));
  const toMs = Math.max(...calls.map(({ startMs, endMs }) => (endMs < Infinity ? endMs : startMs)));
  return [...splits, ...kept].some((time) => overlaps(time, fromMs, toMs));
}
