import { DEFAULT_CALL_TIMEOUT_MS } from "../../src/model/limits.js";
import { type Call, type History, overlaps, type Violation } from "./history.js";
import { byKey, mayHaveWritten } from "./key-history.js";

const FAULT_CODES = ["UNAVAILABLE", "DEADLINE_EXCEEDED", "DRAINING", "NO_ROOM"];
/** A forwarded call that gets no answer is given up some time after its deadline. */
const ANSWER_WITHIN_MS = DEFAULT_CALL_TIMEOUT_MS + 1_500;

/** Promise 4. A failure never looks like a miss or a success, says truly what it changed, and is not silent. */
export function checkHonestFailure(history: History): Violation[] {
  const violations: Violation[] = [];
  const report = (message: string, ...calls: Call[]): void => {
    violations.push({ rule: "honest failure", message, calls });
  };
  for (const call of history.calls) {
    if (call.errorCode !== undefined && !FAULT_CODES.includes(call.errorCode)) {
      report("no fault explains the error", call);
    }
    if (call.outcome === "ok" && claimsQuorum(call) && wasIsolated(history, call)) {
      report("a node that was cut off from all others gave an answer", call);
    }
    if (call.kind !== "clear" && isOverdue(history, call)) report("the answer came late, or never", call);
  }
  for (const key of byKey(history.calls)) {
    for (const read of key.calls) {
      const write = read.found === undefined ? undefined : key.sourceOf(read.found);
      if (write && !mayHaveWritten(write)) report("a write that was not applied was read", write, read);
    }
  }
  return violations;
}

/** Giving a lease up does not, nor does being told to ask for one again. */
function claimsQuorum(call: Call): boolean {
  if (call.kind === "delete" && call.lease) return false;
  return !call.leaseMs || call.found !== undefined || Boolean(call.lease);
}

function wasIsolated({ isolations }: History, { node, startMs, endMs }: Call): boolean {
  return isolations.some((cut) => cut.node === node && cut.fromMs < startMs && cut.toMs > endMs);
}

function isOverdue({ stops, clockErrorMs }: History, { caller, startMs, endMs }: Call): boolean {
  const dueMs = startMs + ANSWER_WITHIN_MS + clockErrorMs;
  if (caller === undefined || endMs <= dueMs) return false;
  return !stops.some((stop) => stop.node === caller && overlaps(stop, startMs, dueMs));
}
