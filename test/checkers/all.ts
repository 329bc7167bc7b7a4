import { checkConditionalWrites } from "./conditional-writes.js";
import type { History, Violation } from "./history.js";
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
  return CHECKERS.flatMap((check) => check(history));
}
