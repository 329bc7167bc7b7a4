import { isDeepStrictEqual } from "node:util";
import { newOperation, type Operation } from "../../../src/model/operation.js";
import { ANY_VALUE } from "../../../src/replication/replica.js";
import type { Violation } from "../../checkers/history.js";
import { type Answers, checkSettles, type Snapshot } from "../../checkers/settles.js";
import { textOf } from "../recorder.js";
import type { Stage } from "../stage.js";
import type { Operator } from "./operator.js";
import type { Plan } from "./plan.js";
import type { Workload } from "./workload.js";

const MUST_REST = [
  ...["merkleKeysPulled", "merkleKeysDropped", "hintsQueued", "hintsReplayed", "hints"],
  ...["transferPartitions", "transferKeys", "layoutChanges", "refutations", "rejoins"],
];
const REST_WITHIN_MS = 60_000;
const OPERATOR_AFTER_MS = 4_000;
const MAX_LOOKS = 12;

/** Makes a call on a node, and gives the value found. */
type Use = (name: string, op: Operation) => Promise<string | undefined>;

/** Once faults have stopped: waits for the cluster to come to rest by itself, and then uses every key. */
export async function checkAftermath(
  stage: Stage,
  plan: Plan,
  workload: Workload,
  operator: Operator,
): Promise<Violation[]> {
  const { keys } = workload;
  const violations: Violation[] = [];
  const unrest = (): string | undefined =>
    stage.unrest() ?? (workload.isIdle ? seatOfTheDead(stage) : "a call has not ended");
  const use: Use = async (name, op) => {
    const { item, error } = await stage.recorder.execute(name, op);
    const message = `a ${op.kind} of ${op.key} on ${name} failed: ${error?.message}`;
    if (error) violations.push({ rule: "it settles", message, calls: [] });
    return item && textOf(item.value);
  };

  const endMs = stage.nowMs + REST_WITHIN_MS;
  let unsettled: Violation[];
  for (let looks = 1; ; looks++) {
    while (!(await stage.within(OPERATOR_AFTER_MS, () => unrest() === undefined))) {
      if (stage.nowMs >= endMs) return [{ rule: "it settles", message: unrest()!, calls: [] }];
      await operator.rescue();
    }
    const earlier = snapshot(stage, keys);
    // Long enough for a round of repair on every node.
    await stage.advance(plan.settings.repairIntervalMs! + 100);
    const later = snapshot(stage, keys);
    const isLast = looks >= MAX_LOOKS;
    if (unrest() !== undefined || (!isLast && checkSettles(earlier, later, {}).length > 0)) continue;
    unsettled = checkSettles(earlier, later, await readEverywhere(stage, keys, use));
    // A cycle of repair takes several rounds. If one moved keys under the reads, the rest had not come yet.
    const wasAtRest = isDeepStrictEqual(later.counters, snapshot(stage, []).counters);
    if (unsettled.length === 0 || wasAtRest || isLast) break;
  }
  const touch = (key: string) => use(stage.names[0], { ...newOperation("touch", key), ttlMs: 1e6 });
  await stage.drive(Promise.all(keys.map(touch)));
  return [...violations, ...unsettled];
}

async function readEverywhere(stage: Stage, keys: string[], use: Use): Promise<Answers> {
  const answers: Answers = {};
  const lasting = keys.filter((key) => !expiresSoon(stage, key));
  const read = async (key: string): Promise<void> => {
    for (const name of stage.names) (answers[key] ??= {})[name] = await use(name, newOperation("get", key));
  };
  // A read that repairs an owner which is full evicts another key, and so may change an answer.
  const evictions = (): number =>
    stage.world.up().reduce((sum, n) => sum + n.context.store.stats().evictions, 0);
  const differ = (byNode: Answers[string]): boolean => new Set(Object.values(byNode)).size > 1;
  for (let passes = 1; ; passes++) {
    const before = evictions();
    await stage.drive(Promise.all(lasting.map(read)));
    if (before === evictions() || passes === MAX_LOOKS || !Object.values(answers).some(differ))
      return answers;
  }
}

function seatOfTheDead(stage: Stage): string | undefined {
  const { layout } = stage.world.up()[0].context.view;
  const dead = layout!.seats.find(({ id }) => !stage.names.includes(id));
  return dead && `${dead.id} is gone for good, and keeps its place`;
}

function snapshot(stage: Stage, keys: string[]): Snapshot {
  const up = stage.world.up();
  const result: Snapshot = { counters: {}, copies: {} };
  for (const { name, context } of up) {
    const counters: Record<string, number> = context.counters;
    result.counters[name] = Object.fromEntries(MUST_REST.map((counter) => [counter, counters[counter]]));
  }
  // A clear that failed may have emptied a minority, which repair treats as an eviction.
  const halfCleared = stage.history.calls.filter(
    ({ kind, outcome }) => kind === "clear" && outcome === "unknown",
  );
  for (const key of keys) {
    if (halfCleared.some(({ key: prefix }) => key.startsWith(prefix))) continue;
    if (stage.history.losses.some((loss) => loss.key === key) || expiresSoon(stage, key)) continue;
    const owners = up[0].backend.owners(key);
    result.copies[key] = {};
    for (const { name, context } of up.filter(({ name }) => owners.includes(name))) {
      const copy = context.store.read(key, context.hasher(key), ANY_VALUE, false);
      result.copies[key][name] = copy?.deleted === false ? textOf(copy.value!) : undefined;
    }
  }
  return result;
}

function expiresSoon(stage: Stage, key: string): boolean {
  return stage.world.up().some(({ context }) => {
    const expiresAt = context.store.read(key, context.hasher(key), -1, false)?.expiresAt;
    return expiresAt && expiresAt < context.clock.now() + 1_000;
  });
}
