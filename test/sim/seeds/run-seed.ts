import { messageOf } from "../../../src/model/errors.js";
import { loadKeyHasher } from "../../../src/ring/partition.js";
import { checkHistory } from "../../checkers/all.js";
import type { History, Violation } from "../../checkers/history.js";
import { checkNoOutage } from "../../checkers/no-outage.js";
import { nodeName } from "../simulate.js";
import { seedsOf, Stage } from "../stage.js";
import { World } from "../world/world.js";
import { checkAftermath } from "./aftermath.js";
import { Nemesis } from "./nemesis.js";
import { drawPlan } from "./plan.js";
import { type Tally, tallyOf } from "./tally.js";
import { CLIENTS, Workload } from "./workload.js";

export interface SeedReport {
  violations: Violation[];
  tally: Tally;
  history: History;
}

/** Forms a cluster, works it under faults, lets it recover, and checks all that happened. */
export async function runSeed(seed: number, trace?: (line: string) => void): Promise<SeedReport> {
  const world = new World(seed, await loadKeyHasher(), trace);
  const plan = drawPlan(world.random);
  world.trace("plan", JSON.stringify(plan));
  world.network.latencyMs = { min: 0.05, max: plan.maxLatencyMs };
  const names = Array.from({ length: plan.nodes }, (_, i) => nodeName(i));
  const stage = new Stage(world, { ...plan.settings, seeds: seedsOf(names) });
  const nemesis = new Nemesis(stage, plan, world.random.fork());
  const workload = new Workload(stage, plan, world.random.fork());
  const violations: Violation[] = [];
  try {
    const endpoints = names.map((name) => stage.start(name, nemesis.clocks()).options.clientAddress);
    await stage.within(10_000, () => stage.unrest() === undefined);
    for (const name of CLIENTS) world.startClient(name, endpoints, nemesis.clocks());
    await stage.drive(Promise.all([workload.run(), nemesis.run()]));
    violations.push(
      ...(await checkAftermath(stage, plan, workload.keys, () => workload.isIdle && nemesis.isIdle)),
    );
  } catch (thrown) {
    violations.push({ rule: "no crash", message: (thrown as Error).stack ?? messageOf(thrown), calls: [] });
  }
  for (const { name, fatal } of world.nodes.values()) {
    if (fatal) violations.push({ rule: "no crash", message: `${name}: ${fatal.message}`, calls: [] });
  }

  const { history, witness } = stage;
  history.clockErrorMs += plan.maxDrift * 20_000 + 2 * plan.maxLatencyMs;
  violations.push(...checkHistory(before(history, witness.splitAtMs)));
  if (witness.splitAtMs < Infinity && plan.temper !== "reckless") {
    violations.push({
      rule: "one cluster",
      message: `a second one formed at ${witness.splitAtMs}`,
      calls: [],
    });
  }
  if (plan.temper === "gentle") violations.push(...checkNoOutage(history, CLIENTS));
  return { violations, history, tally: tallyOf(stage, nemesis) };
}

/**
 * A majority of the seeds that restarts out of reach of the other nodes forms a second cluster, and
 * no promise holds between the two. What was answered until then is still checked.
 */
function before(history: History, splitAtMs: number): History {
  const calls = history.calls
    .filter((call) => call.startMs < splitAtMs)
    .map((call) =>
      call.endMs <= splitAtMs
        ? call
        : { ...call, outcome: "unknown" as const, applied: undefined, found: undefined },
    );
  const watches = history.watches.map((log) => ({
    ...log,
    events: log.events.filter((e) => e.atMs < splitAtMs),
  }));
  return { ...history, calls, watches };
}
