import type { Stage } from "../stage.js";
import type { Nemesis } from "./nemesis.js";
import type { Operator } from "./operator.js";

/** What happened in some seeds, by heading and name, so that a run that tested nothing shows. */
export type Tally = Record<string, Record<string, number>>;

const MECHANISMS = [
  ...["forwards", "restamps", "readRepairs", "hintsReplayed", "merkleKeysPulled", "merkleKeysDropped"],
  ...["transferKeys", "tombstonesPurged", "leasesGranted", "refutations", "rejoins"],
];

export function tallyOf({ history, world, witness }: Stage, nemesis: Nemesis, operator: Operator): Tally {
  const tally: Tally = {};
  const count = (heading: string, name: string, amount = 1): void =>
    addTally(tally, { [heading]: { [name]: amount } });
  for (const call of history.calls) {
    if (call.outcome !== "ok") count("calls that failed", call.outcome);
    else if (call.kind === "get") count("calls that succeeded", call.found === undefined ? "miss" : "hit");
    else if (call.applied === false) count("calls that succeeded", "condition not met");
    else count("calls that succeeded", call.ifVersion ? "if-version" : call.lease ? "fill" : call.kind);
  }
  for (const { events } of history.watches) for (const { type } of events) count("watch events", type);
  addTally(tally, { faults: nemesis.struck, messages: world.network.counts });
  for (const { backend, context } of world.nodes.values()) {
    const metrics = backend.admin.metrics();
    for (const name of MECHANISMS) count("mechanisms", name, metrics[name]);
    count("mechanisms", "evictions", context.store.stats().evictions);
  }
  const lostOwners = history.losses.some(({ cause }) => cause === "owners");
  count("seeds", "with most owners of a key lost", Number(lostOwners));
  count(
    "seeds",
    "with a cluster founded or recovered beside older members",
    Number(witness.splits.count > 0),
  );
  count("seeds", "with a time excused for two clusters", Number(history.splits.length > 0));
  count("seeds", "that an operator ended with force", Number(operator.forcedRemovals > 0));
  count("simulated", "seconds", Math.round(world.scheduler.nowMs / 1_000));
  count("simulated", "events", world.scheduler.eventCount);
  return tally;
}

export function addTally(total: Tally, more: Tally): void {
  for (const [heading, counts] of Object.entries(more)) {
    const sums = (total[heading] ??= {});
    for (const [name, count] of Object.entries(counts)) sums[name] = (sums[name] ?? 0) + count;
  }
}

export function describeTally(tally: Tally): string {
  const lines = Object.entries(tally).map(([heading, counts]) => {
    const parts = Object.entries(counts).map(([name, count]) => `${name} ${count.toLocaleString("en")}`);
    return `${heading}: ${parts.sort().join(", ")}`;
  });
  return lines.sort().join("\n");
}
