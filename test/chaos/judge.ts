import { checkHistory } from "../checkers/all.js";
import { type Call, type Interval, newHistory, type Violation } from "../checkers/history.js";
import { byKey } from "../checkers/key-history.js";
import { FAULTS, type Fault, type FaultName } from "./faults.js";
import { CLIENT, type Workload } from "./workload.js";

/** From a fault's start until the cluster is at rest again. */
export interface Episode extends Interval {
  name: FaultName;
}

/** Cluster time gains a little with every rounding, and a restarted node hears it late. */
const CLOCK_ERROR_MS = 250;

/** Promises 1, 2 and 4 and the atomic operations, by the simulator's checkers; and promise 3. */
export function judge({ calls, reasons }: Workload, episodes: Episode[]): Violation[] {
  const faultOf = ({ name }: Episode): Fault => FAULTS[name];
  const lossy = episodes.filter((episode) => faultOf(episode).losesKeys);
  const violations = byKey(calls).flatMap(({ key, calls }) =>
    checkHistory({
      ...newHistory(),
      calls,
      clockErrorMs: CLOCK_ERROR_MS,
      losses: lossy.map((episode) => ({ ...episode, key, cause: "owners" })),
    }),
  );
  for (const [call, reason] of reasons) {
    const during = episodes.filter(({ fromMs, toMs }) => fromMs <= call.endMs && call.startMs <= toMs);
    if (!isPlain(call) || !during.every((episode) => faultOf(episode).unnoticed)) continue;
    const message = `${reason} (during: ${during.map(({ name }) => name).join() || "no fault"})`;
    violations.push({ rule: "one failed node is not an outage", message, calls: [call] });
  }
  return violations;
}

function isPlain({ caller, kind, ifAbsent, ifVersion }: Call): boolean {
  return caller === CLIENT && ["get", "set", "delete"].includes(kind) && !ifAbsent && !ifVersion;
}
