import { Isolate, isolated } from "../isolate.js";
import { type Measure, type Row, type Settings, type Suite, compare } from "../suite.js";
import { CALLERS, type Load, type Rates, timeAtHalfOfPeak, timeGets, timeGetsAndSets } from "./client.js";
import type { Target } from "./drivers.js";
import { serveIdleGets } from "./idle-service.js";
import { CLIENT, type System, hyperCache, load, redis, scaled } from "./systems.js";

type Targets = Pick<Measure, "must" | "aim">;

export function standardLoad(settings: Settings): Load {
  return { keys: scaled(100_000, settings), valueBytes: 100, callers: CALLERS };
}

export function rate(title: string, targets: Targets = {}): Measure {
  return { title, unit: "ops/s", better: "higher", ...targets };
}

function cpu(title: string): Measure {
  return { title, unit: "µs/op", better: "lower" };
}

export function getAndSet(title: string, targets?: Targets): Record<"get" | "set", Measure> {
  return { get: rate(`${title}, get`, targets), set: rate(`${title}, set`, targets) };
}

/** The servers run throughout. Each turn has a fresh client, whose luck with the JIT then varies. */
export async function race<Field extends keyof Rates>(
  settings: Settings,
  systems: System[],
  shape: Load,
  measures: Record<Field, Measure>,
): Promise<Row[]> {
  for (const system of systems) await load(system, shape);
  const contenders = systems.map(({ name, target, pids }) => ({
    name,
    measure: () => isolated(CLIENT, timeGetsAndSets, target, pids, shape, settings.seconds),
  }));
  return compare(settings, contenders, measures);
}

async function raceOneNode<Field extends keyof Rates>(
  settings: Settings,
  changes: Partial<Load>,
  measures: Record<Field, Measure>,
): Promise<Row[]> {
  await using ours = await hyperCache(1);
  await using theirs = await redis();
  return await race(settings, [ours, theirs], { ...standardLoad(settings), ...changes }, measures);
}

export const oneNode: Suite = {
  name: "one-node",
  description: "256 callers, 100,000 keys, 100-byte values",
  run: (settings) =>
    raceOneNode(
      settings,
      {},
      {
        ...getAndSet("One node", { must: 1, aim: 1.5 }),
        getServerUs: cpu("Server CPU, get"),
        setServerUs: cpu("Server CPU, set"),
        getClientUs: cpu("Client CPU, get"),
        setClientUs: cpu("Client CPU, set"),
      },
    ),
};

export const threeNodes: Suite = {
  name: "three-nodes",
  description: "QUORUM, against a Redis primary with two asynchronous replicas",
  async run(settings) {
    await using ours = await hyperCache(3);
    await using theirs = await redis(2);
    const target = { ...theirs.target, waitForReplica: true };
    const waiting = { ...theirs, name: "Redis with WAIT 1", target };
    const rows = await race(settings, [ours, theirs, waiting], standardLoad(settings), {
      ...getAndSet("Three nodes, QUORUM", { must: 0.35, aim: 1 }),
      getServerUs: cpu("CPU of all servers, get"),
      setServerUs: cpu("CPU of all servers, set"),
    });
    const [ourSets, , waitingSets] = rows[1].figures;
    return rows
      .map((row) => ({ ...row, figures: row.figures.slice(0, 2) }))
      .toSpliced(2, 0, { ...rate(rows[1].title, { aim: 1.5 }), figures: [ourSets, waitingSets] });
  },
};

export const oneCaller: Suite = {
  name: "one-caller",
  description: "round trips to one node, one at a time",
  run: (settings) => raceOneNode(settings, { callers: 1 }, getAndSet("One caller", { must: 0.55, aim: 0.9 })),
};

export const unary: Suite = {
  name: "unary",
  description: "one gRPC call for each get, 64 callers",
  async run(settings) {
    const shape = { ...standardLoad(settings), callers: 64 };
    await using ours = await hyperCache(1);
    await load(ours, shape);
    await using idle = new Isolate();
    const endpoints = {
      HyperCache: ours.cluster.endpoints[0],
      "a server that does nothing": await idle.call(
        new URL("idle-service.js", import.meta.url).href,
        serveIdleGets,
        shape,
      ),
    };
    const contenders = Object.entries(endpoints).map(([name, endpoint]) => {
      const target: Target = { client: "unary", endpoint };
      return { name, measure: () => isolated(CLIENT, timeGets, target, shape, settings.seconds) };
    });
    return await compare(settings, contenders, { get: rate("Unary Get", { must: 0.85, aim: 1 }) });
  },
};

export const largeValues: Suite = {
  name: "large-values",
  description: "one node, 100,000 values of 1 KiB and 2,000 of 64 KiB",
  heavy: true,
  run: async (settings) => [
    ...(await raceOneNode(settings, { valueBytes: 1024 }, getAndSet("1 KiB values"))),
    ...(await raceOneNode(
      settings,
      { valueBytes: 65_536, keys: scaled(2_000, settings) },
      getAndSet("64 KiB values"),
    )),
  ],
};

export const connections: Suite = {
  name: "connections",
  description: "one node, 50 callers over 50 connections from one process",
  heavy: true,
  run: (settings) => raceOneNode(settings, { callers: 50, connections: 50 }, getAndSet("50 connections")),
};

export const latency: Suite = {
  name: "latency",
  description: "one node, nine gets to one set, arriving at half of each system's own peak",
  heavy: true,
  async run(settings) {
    const shape = standardLoad(settings);
    await using ours = await hyperCache(1);
    await using theirs = await redis();
    for (const system of [ours, theirs]) await load(system, shape);
    const contenders = [ours, theirs].map(({ name, target }) => ({
      name,
      measure: () => isolated(CLIENT, timeAtHalfOfPeak, target, shape, settings.seconds),
    }));
    const percentile = (title: string): Measure => ({ title, unit: "ms", better: "lower" });
    return await compare(settings, contenders, {
      rate: rate("Arrival rate"),
      p50: percentile("Latency, p50"),
      p99: percentile("Latency, p99"),
      p999: percentile("Latency, p99.9"),
    });
  },
};
