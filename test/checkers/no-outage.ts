import type { History, Violation } from "./history.js";

/**
 * Promise 3, for a history in which at most one node was out at a time: a client's gets, sets and
 * deletes all succeed.
 */
export function checkNoOutage({ calls }: Pick<History, "calls">, clients: readonly string[]): Violation[] {
  return calls
    .filter((call) => clients.includes(call.caller!) && ["get", "set", "delete"].includes(call.kind))
    .filter((call) => !call.ifAbsent && !call.ifVersion && !call.lease && call.outcome !== "ok")
    .map((call) => ({ rule: "no outage", message: "one failed node made a call fail", calls: [call] }));
}

/** For the same kind of history: no key was ever without most of its owners. */
export function checkNoLoss({ losses }: Pick<History, "losses">): Violation[] {
  return losses
    .filter(({ cause }) => cause === "owners")
    .map(({ key, fromMs }) => ({
      rule: "no outage",
      message: `${key} lost most owners at ${fromMs.toFixed(1)}`,
      calls: [],
    }));
}

/** For a history with no fault at all, however full the caches were. */
export function checkNoError({ calls }: Pick<History, "calls">): Violation[] {
  return calls
    .filter((call) => call.outcome !== "ok")
    .map((call) => ({ rule: "no error", message: "a call failed with no fault", calls: [call] }));
}
