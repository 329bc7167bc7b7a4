import { type Item, newOperation, type Operation, type Result } from "../../src/model/operation.js";
import type { ScanRequest } from "../../src/model/queries.js";
import { loadKeyHasher } from "../../src/ring/partition.js";
import { describeViolation, type WatchLog } from "../checkers/history.js";
import { textOf } from "./recorder.js";
import { type NodeSettings, seedsOf, Stage } from "./stage.js";
import { World } from "./world/world.js";

export interface SimulationOptions extends NodeSettings {
  /** They are named a, b, c and so on, and all of them are seeds. */
  nodes: number;
  seed?: number;
  /** What differs for single nodes, by name. */
  each?: Record<string, NodeSettings>;
  /** Is given a line for each fault, call and message of a node's log. */
  trace?: (line: string) => void;
}

export interface CallOptions extends Partial<Omit<Operation, "kind" | "key" | "value">> {
  /** The node in whose process the call is made, once. Otherwise the client makes it, with its retries. */
  via?: string;
}

const CLIENT = "client";
const REST_WITHIN_MS = 60_000;
/** The copy of a write that no quorum needs has left by then. */
const SPARE_COPY_MS = 5;

export function nodeName(index: number): string {
  return index < 26 ? String.fromCharCode(97 + index) : `n${index}`;
}

/** A cluster that has formed, with the product's default settings but for those given. */
export async function simulate(options: SimulationOptions): Promise<SimulatedCluster> {
  const { nodes, seed = 1, each = {}, trace, ...common } = options;
  const names = Array.from({ length: nodes }, (_, i) => nodeName(i));
  const world = new World(seed, await loadKeyHasher(), trace);
  const cluster = new SimulatedCluster(world, { seeds: nodes > 1 ? seedsOf(names) : [], ...common });
  for (const name of names) cluster.start(name, each[name]);
  await cluster.settle();
  return cluster;
}

/** Tells a story: calls throw their CacheError, and values are text. */
export class SimulatedCluster extends Stage {
  /** Resolves with the result, also when that is an error. */
  attempt(
    kind: Operation["kind"],
    key: string,
    options: CallOptions & { value?: string } = {},
  ): Promise<Result> {
    const { via = CLIENT, value = "", ...fields } = options;
    if (via === CLIENT && !this.world.clients.has(CLIENT)) {
      const endpoints = [...this.world.nodes.values()].map((node) => node.options.clientAddress);
      this.world.startClient(CLIENT, endpoints);
    }
    const op = { ...newOperation(kind, key), ...fields, value: Buffer.from(value) };
    return this.drive(this.recorder.execute(via, op));
  }

  set(key: string, value: string, options?: CallOptions): Promise<Result> {
    return this.call("set", key, { ...options, value });
  }

  delete(key: string, options?: CallOptions): Promise<Result> {
    return this.call("delete", key, options);
  }

  async increment(key: string, delta = 1, options?: CallOptions): Promise<number> {
    return (await this.call("increment", key, { ...options, delta })).counter;
  }

  async getItem(key: string, options?: CallOptions): Promise<Item | undefined> {
    return (await this.call("get", key, options)).item;
  }

  async get(key: string, options?: CallOptions): Promise<string | undefined> {
    const item = await this.getItem(key, options);
    return item && textOf(item.value);
  }

  /** In the order of `names`. */
  async getFromEveryNode(key: string, options?: CallOptions): Promise<(string | undefined)[]> {
    const values = [];
    for (const via of this.names) values.push(await this.get(key, { ...options, via }));
    return values;
  }

  clear({ prefix = "", via = this.names[0] } = {}): Promise<void> {
    return this.drive(this.recorder.clear(via, prefix));
  }

  /** The keys of all pages. */
  async scan({ via = this.names[0], ...request }: Partial<ScanRequest> & { via?: string } = {}) {
    const all = { prefix: "", match: "", limit: 1_000, withValues: true, consistency: undefined, ...request };
    return (await this.drive(this.recorder.scan(via, all))).map((item) => item.key);
  }

  /** The log fills as time passes. */
  watch(prefix: string, { via = this.names[0] } = {}): WatchLog {
    return this.recorder.watch(via, prefix);
  }

  /** The ids of a key's owners, the primary first. */
  owners(key: string, { via = this.names[0] } = {}): string[] {
    return this.node(via).backend.owners(key);
  }

  /** What one node holds, looked at without disturbing it. A tombstone is `deleted`. */
  copyOn(name: string, key: string) {
    const entry = this.node(name).context.store.read(key, this.world.hasher(key), 2 ** 30, false);
    return entry && { ...entry, value: entry.deleted ? undefined : textOf(entry.value!) };
  }

  metrics(name: string): Record<string, number> {
    return this.node(name).backend.admin.metrics();
  }

  /** Kills the node if it is up, starts it again, and waits until it is ready. */
  async restart(name: string, changes?: NodeSettings): Promise<void> {
    const { backend } = this.start(name, changes);
    await this.until(() => backend.isReady());
  }

  /** Mends every link, clears the weather, and settles. */
  async heal(): Promise<void> {
    // What is on its way along a cut link must not get through after all.
    await this.advance(SPARE_COPY_MS + this.world.network.latencyMs.max);
    this.mend();
    this.setWeather(undefined);
    await this.settle();
  }

  /** Waits until the nodes that are up are one cluster at rest. Repair may still have work to do. */
  async settle(timeoutMs = REST_WITHIN_MS): Promise<void> {
    if (await this.within(timeoutMs, () => this.unrest() === undefined)) return;
    throw new Error(`the cluster did not come to rest: ${this.unrest()}`);
  }

  async until(condition: () => boolean, timeoutMs = REST_WITHIN_MS): Promise<void> {
    if (!(await this.within(timeoutMs, condition))) throw new Error(`never true: ${String(condition)}`);
  }

  violations(): string[] {
    return this.check().map(describeViolation);
  }

  private async call(...request: Parameters<SimulatedCluster["attempt"]>): Promise<Result> {
    const result = await this.attempt(...request);
    if (result.error !== undefined) throw result.error;
    return result;
  }
}
