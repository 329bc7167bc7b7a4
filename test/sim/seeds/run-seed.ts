import { messageOf } from "../../../src/model/errors.js";
import { loadKeyHasher } from "../../../src/ring/partition.js";
import type { History, Violation } from "../../checkers/history.js";
import { checkNoError, checkNoLoss, checkNoOutage } from "../../checkers/no-outage.js";
import { Stage } from "../stage.js";
import { World } from "../world/world.js";
import { checkAftermath } from "./aftermath.js";
import { Nemesis } from "./nemesis.js";
import { Operator } from "./operator.js";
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
  const stage = new Stage(world, plan.settings);
  const { history, witness } = stage;
  history.clockErrorMs += plan.maxDrift * 20_000 + 2 * plan.maxLatencyMs;
  const operator = new Operator(stage, plan, world.random.fork());
  const nemesis = new Nemesis(stage, plan, world.random.fork(), operator);
  const workload = new Workload(stage, plan, world.random.fork());
  const violations: Violation[] = [];
  try {
    for (const name of operator.fleet.keys()) operator.start(name);
    await stage.within(10_000, () => stage.unrest() === undefined);
    const endpoints = world.up().map(({ options }) => options.clientAddress);
    for (const name of CLIENTS) world.startClient(name, endpoints, operator.clocks());
    await stage.drive(workload.runDuring(nemesis.run()));
    violations.push(...(await checkAftermath(stage, plan, workload, operator)));
  } catch (thrown) {
    violations.push({ rule: "no crash", message: (thrown as Error).stack ?? messageOf(thrown), calls: [] });
  }
  for (const { name, fatal } of world.nodes.values()) {
    if (fatal) violations.push({ rule: "no crash", message: `${name}: ${fatal.message}`, calls: [] });
  }

  violations.unshift(...stage.check());
  // Once most seeds are no longer members, they may rightly form a cluster of their own.
  const { join, leave, drain, scaleDown, replace } = plan.faults;
  const keepsSeeds = !(leave || drain || scaleDown || replace) && (!join || plan.seeds === "fixed");
  const staysOne = plan.temper !== "reckless" && keepsSeeds;
  if (staysOne && witness.splits.generations.length > 1 && history.splits.length > 0) {
    const message = `a second one formed at ${history.splits[0].fromMs}`;
    violations.push({ rule: "one cluster", message, calls: [] });
  }
  if (plan.temper === "gentle") violations.push(...checkNoOutage(history, CLIENTS), ...checkNoLoss(history));
  if (plan.temper === "calm") violations.push(...checkNoError(history));
  return { violations, history, tally: tallyOf(stage, nemesis, operator) };
}
