import { ignoreCacheError } from "../recorder.js";
import { isRepeatable, newOperation, type Operation, type Result } from "../../../src/model/operation.js";
import { type KeyHasher, leafOf } from "../../../src/ring/partition.js";
import type { Stage } from "../stage.js";
import type { Random } from "../world/random.js";
import type { Plan } from "./plan.js";

/** With how often each is done, where a seed does it at all. */
export const ACTIONS = {
  get: 100,
  set: 40,
  getEvery: 6,
  setEvery: 3,
  deleteMany: 1,
  setWithTtl: 15,
  delete: 20,
  setIfAbsent: 10,
  getOrSet: 10,
  replaceIfUnchanged: 25,
  race: 20,
  touch: 5,
  increment: 40,
  load: 20,
  watch: 1,
  scan: 0.4,
  clearPrefix: 0.3,
  clearAll: 0.3,
};
export type ActionName = keyof typeof ACTIONS;

export const CLIENTS = ["client1", "client2"];
const PREFIXES = ["x:", "y:"];
const MAX_WATCHES = 3;

let neighbours: string[][] | undefined;

/** Threes of keys that share a Merkle leaf, and so a floor. */
function findNeighbours(hasher: KeyHasher): string[][] {
  const leaves = new Map<number, string[]>();
  for (let i = 0; i < 25_000; i++) {
    const key = `${PREFIXES[i % 2]}${i}`;
    const leaf = leafOf(hasher(key));
    if (!leaves.get(leaf)?.push(key)) leaves.set(leaf, [key]);
  }
  return [...leaves.values()].filter((keys) => keys.length === 3);
}

/** Calls on a few keys, from clients and from inside nodes, that come in bursts and never wait for each other. */
export class Workload {
  readonly keys: string[];
  private readonly counter: string;
  /** Some keys are hot, and some so cold that no read repairs them before the next fault. */
  private readonly heat: Record<string, number> = {};
  private readonly running = new Set<Promise<unknown>>();
  private values = 0;

  constructor(
    private readonly stage: Stage,
    private readonly plan: Plan,
    private readonly random: Random,
  ) {
    neighbours ??= findNeighbours(stage.world.hasher);
    this.keys = [...new Set([1, 2, 3].flatMap(() => random.pick(neighbours!)))];
    this.counter = this.keys[0];
    for (const key of this.keys.slice(1)) this.heat[key] = random.spread(1, 50);
  }

  /** Resolves when the faults are over. Calls may still be under way. */
  async runDuring(faults: Promise<void>): Promise<void> {
    const { stage, random, plan } = this;
    let isOver = false;
    const end = (): boolean => (isOver = true);
    faults.then(end, end);
    this.begin("setEvery", "");
    for (let key = this.keys[1]; !isOver;) {
      const gapMs = random.spread(0.05, plan.longestCallGapMs);
      await stage.world.scheduler.sleep(gapMs);
      if (gapMs > 2) key = random.weighted(this.heat);
      this.begin(random.weighted(plan.actions), key);
    }
    return faults;
  }

  get isIdle(): boolean {
    return this.running.size === 0;
  }

  private begin(action: ActionName, key: string): void {
    const work = this.act(action, key).finally(() => this.running.delete(work));
    this.running.add(work);
  }

  private async act(action: ActionName, key: string): Promise<unknown> {
    const { random, stage } = this;
    const node = random.pick(stage.names);
    if (node === undefined) return;
    const caller = random.chance(0.5) ? node : random.pick(CLIENTS);
    const call = (
      kind: Operation["kind"],
      fields: Partial<Operation> = {},
      via = caller,
    ): Promise<Result> => {
      const op = { ...newOperation(kind, key), ...fields };
      if (kind === "set" || kind === "getOrSet") op.value = Buffer.from(`v${++this.values}`);
      if (this.plan.temper !== "gentle" && random.chance(0.03)) op.consistency = "all";
      const isPlain = isRepeatable(op) && op.leaseMs === 0;
      if (isPlain && random.chance(this.plan.shareAtOne)) op.consistency = "one";
      return stage.recorder.execute(via, op);
    };
    const think = (): Promise<void> => stage.world.scheduler.sleep(random.spread(0.1, 1_000));
    const ttlMs = Math.ceil(random.spread(20, 20_000));
    const prefix = random.pick(["", ...PREFIXES]);
    const registers = this.keys.slice(1);

    switch (action) {
      case "get":
        return call("get", random.chance(0.05) ? { key: this.counter } : {});
      case "set":
      case "delete":
      case "getOrSet":
        return call(action);
      case "getEvery":
      case "setEvery":
        return Promise.all(registers.map((key) => call(action === "getEvery" ? "get" : "set", { key })));
      case "deleteMany":
        return Promise.all(registers.filter(() => random.chance(0.5)).map((key) => call("delete", { key })));
      case "setWithTtl":
        return call("set", { ttlMs });
      case "setIfAbsent":
        return call("set", { ifAbsent: true });
      case "touch":
        return call("touch", { ttlMs });
      case "increment":
        return call("increment", { key: this.counter, delta: 1 });
      case "replaceIfUnchanged": {
        const { item } = await call("get");
        if (random.chance(0.5)) await think();
        return item && call(random.chance(0.8) ? "set" : "delete", { ifVersion: item.version });
      }
      case "race": {
        // Through every node at once, so that two which each take themselves for the primary both act.
        const { item } = await call("get");
        const write = async (via: string): Promise<Result> => {
          await stage.world.scheduler.sleep(random.between(0, 2 * this.plan.maxLatencyMs));
          return call("set", random.chance(0.5) ? { ifVersion: item?.version ?? 0 } : {}, via);
        };
        await Promise.all(stage.names.map(write));
        return call("get");
      }
      case "load": {
        const { lease } = await call("get", { leaseMs: random.pick([300, 3_000]) });
        await think();
        return lease !== 0 && call(random.chance(0.8) ? "set" : "delete", { lease });
      }
      case "watch":
        if (stage.history.watches.length < MAX_WATCHES && stage.node(node).backend.isReady()) {
          stage.recorder.watch(node, prefix);
        }
        return;
      case "scan": {
        const request = { prefix, match: "", limit: random.pick([3, 100]), withValues: true };
        return stage.recorder.scan(node, { ...request, consistency: undefined }).catch(ignoreCacheError);
      }
      case "clearPrefix":
        return stage.recorder.clear(node, random.pick(PREFIXES)).catch(ignoreCacheError);
      case "clearAll":
        return stage.recorder.clear(node, "").catch(ignoreCacheError);
    }
  }
}
