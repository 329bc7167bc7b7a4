import { Isolate } from "../isolate.js";
import type { Measure, Row, Settings, Suite } from "../suite.js";
import { type Load, type Rates, timeAtHalfOfPeak, timeGets } from "./client.js";
import type { Target } from "./drivers.js";
import { serveIdleGets } from "./idle-service.js";
import { cpu, getAndSet, loadAll, race, rate, standardLoad, takeTurns } from "./race.js";
import { CLIENT, hyperCache, load, redis, scaled } from "./systems.js";

const IDLE_SERVICE = new URL("idle-service.js", import.meta.url).href;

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
      { freshClients: true },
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
    const shape = { ...standardLoad(settings), freshClients: true, serverWarmUpSeconds: 8 * settings.scale };
    const rows = await race(settings, [ours, theirs, waiting], shape, {
      ...getAndSet("Three nodes, QUORUM", { must: 0.35, aim: 1 }),
      getServerUs: cpu("CPU of all servers, get"),
      setServerUs: cpu("CPU of all servers, set"),
    });
    if (settings.solo) return rows;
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
      "a server that does nothing": await idle.call(IDLE_SERVICE, serveIdleGets, shape),
    };
    const entrants = Object.entries(endpoints).map(([name, endpoint]) => {
      const target: Target = { client: "unary", endpoint };
      return { name, target, pids: name === ours.name ? ours.pids : [idle.pid] };
    });
    return await takeTurns(
      settings,
      entrants,
      shape,
      (client) => client.call(CLIENT, timeGets, 2 * settings.seconds),
      {
        get: rate("Unary Get", { must: 0.85, aim: 1 }),
      },
    );
  },
};

export const redisBackend: Suite = {
  name: "redis-backend",
  description: "the library on one Redis server, against bare GET and SET",
  async run(settings) {
    await using server = await redis();
    const target: Target = { client: "redis-backend", url: server.url };
    const entrants = [
      { ...server, name: "redis backend", target },
      { ...server, name: "node-redis" },
    ];
    const shape = { ...standardLoad(settings), freshClients: true };
    return await race(settings, entrants, shape, {
      ...getAndSet("Redis backend", { must: 0.6 }),
      getServerUs: cpu("Redis's CPU, get"),
      setServerUs: cpu("Redis's CPU, set"),
      getClientUs: cpu("Client CPU, get"),
      setClientUs: cpu("Client CPU, set"),
    });
  },
};

export const largeValues: Suite = {
  name: "large-values",
  description: "one node, 100,000 values of 1 KiB and 2,000 of 64 KiB",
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
  run: (settings) => raceOneNode(settings, { callers: 50, connections: 50 }, getAndSet("50 connections")),
};

export const latency: Suite = {
  name: "latency",
  description: "one node, nine gets to one set, arriving at half of each system's own peak",
  async run(settings) {
    const shape = standardLoad(settings);
    await using ours = await hyperCache(1);
    await using theirs = await redis();
    await loadAll(settings, [ours, theirs], shape);
    const percentile = (title: string): Measure => ({ title, unit: "ms", better: "lower" });
    const turn = (client: Isolate): ReturnType<typeof timeAtHalfOfPeak> =>
      client.call(CLIENT, timeAtHalfOfPeak, settings.seconds);
    return await takeTurns(settings, [ours, theirs], shape, turn, {
      rate: rate("Arrival rate"),
      p50: percentile("Latency, p50"),
      p99: percentile("Latency, p99"),
      p999: percentile("Latency, p99.9"),
    });
  },
};
