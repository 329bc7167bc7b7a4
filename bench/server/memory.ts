import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "../../clients/typescript/src/index.js";
import { KIB, MIB } from "../../src/model/limits.js";
import { isolated } from "../isolate.js";
import { closedLoop } from "../load.js";
import { type Measure, type Suite, compare } from "../suite.js";
import { waitUntil } from "../wait.js";
import { CALLERS, timeGetsAndSets } from "./client.js";
import { keyAt } from "./data-set.js";
import {
  CLIENT,
  type System,
  entriesOn,
  figureFrom,
  hyperCache,
  load,
  probedNode,
  redis,
  scaled,
} from "./systems.js";
import { clientOf, getAndSet } from "./race.js";
import { residentBytes } from "./usage.js";

const ROOMY = { "max-bytes": "4GiB" };
const ENTRY = { valueBytes: 100, ttlMs: 86_400_000 };

function stall(title: string): Measure {
  return { title, unit: "ms", better: "lower", must: 50, aim: 10 };
}

/** How much the server grows during `work`. No garbage collection is forced. */
async function growthBytes(system: System, work: () => Promise<unknown>): Promise<number> {
  await sleep(500);
  const before = residentBytes(system.pids);
  await work();
  await sleep(500);
  return residentBytes(system.pids) - before;
}

export const memory: Suite = {
  name: "memory",
  description: "growth of a fresh server with a million entries: 21-byte key, 100-byte value, a TTL",
  run(settings) {
    const keys = scaled(1_000_000, settings);
    async function measure(start: Promise<System>): Promise<{ each: number; empty: number }> {
      await using system = await start;
      const grown = await growthBytes(system, () => load(system, { keys, ...ENTRY }));
      return { each: grown / keys, empty: (residentBytes(system.pids) - grown) / MIB };
    }
    const contenders = [
      { name: "HyperCache", measure: () => measure(hyperCache(1, ROOMY)) },
      { name: "Redis", measure: () => measure(redis()) },
    ];
    return compare(settings, contenders, {
      each: { title: "Resident memory for each entry", unit: "bytes", better: "lower", must: 0.9, aim: 0.7 },
      empty: { title: "Resident memory when empty", unit: "MiB", better: "lower" },
    });
  },
};

export const tenMillion: Suite = {
  name: "ten-million",
  description: "a fresh node with ten million entries, against one with a million",
  heavy: true,
  async run(settings) {
    const contenders = Object.entries({ "ten million": 10_000_000, "one million": 1_000_000 }).map(
      ([name, count]) => ({
        name,
        async measure() {
          const shape = { keys: scaled(count, settings), callers: CALLERS, ...ENTRY };
          await using node = await probedNode(ROOMY);
          await node.stallMs();
          const each = (await growthBytes(node, () => load(node, shape))) / shape.keys;
          const stallMs = await node.stallMs();
          await using client = await clientOf(node, shape);
          const rates = await client.call(CLIENT, timeGetsAndSets, node.pids, settings.seconds);
          return { ...rates, stallMs, each };
        },
      }),
    );
    const [get, set, stalls, each] = await compare(settings, contenders, {
      ...getAndSet("Ten million entries", { must: 0.7, aim: 0.9 }),
      stallMs: stall("Longest stall while loading"),
      each: { title: "Resident memory for each entry", unit: "bytes", better: "lower" },
    });
    return [get, set, { ...stalls, figures: stalls.figures.slice(0, 1) }, each];
  },
};

/** Gives every key the same deadline, and returns it in wall-clock time. */
export async function fillToExpireAtOnce(endpoints: string[], count: number): Promise<number> {
  await using cache = await connect({ endpoints });
  const value = Buffer.alloc(ENTRY.valueBytes);
  const write = (ttlMs: () => number): Promise<unknown> =>
    closedLoop({ start: (i) => cache.set(keyAt(i), value, { ttlMs: ttlMs() }), check() {} }, CALLERS, {
      count,
    });
  // A first pass shows how far off the deadline must be.
  const startedAt = Date.now();
  await write(() => ENTRY.ttlMs);
  const deadline = Date.now() + 1.5 * (Date.now() - startedAt) + 1_000;
  await write(() => Math.max(1, deadline - Date.now()));
  return deadline;
}

export const massExpiry: Suite = {
  name: "mass-expiry",
  description: "a million entries with one deadline, which nobody reads",
  heavy: true,
  run(settings) {
    const count = scaled(1_000_000, settings);
    async function measure(): Promise<{ stallMs: number; seconds: number }> {
      await using system = await probedNode(ROOMY);
      const [node] = system.cluster.nodes;
      const deadline = await isolated(import.meta.url, fillToExpireAtOnce, system.cluster.endpoints, count);
      if ((await entriesOn(node)) !== count) throw new Error("entries expired before all were loaded");
      await system.stallMs();
      await waitUntil("the entries to expire", async () => (await entriesOn(node)) === 0, { everyMs: 100 });
      return { seconds: (Date.now() - deadline) / 1000, stallMs: await system.stallMs() };
    }
    return compare(settings, [{ name: "HyperCache", measure }], {
      stallMs: stall("Longest stall while they expire"),
      seconds: { title: "Until all are gone", unit: "s", better: "lower" },
    });
  },
};

/** In each phase the sizes are spread evenly over the powers of two between these. */
const CHURN_PHASES = [
  [16, 64],
  [256 * KIB, MIB],
  [16, MIB],
  [256, 4 * KIB],
  [8 * KIB, 128 * KIB],
  [16, MIB],
];

/** Each phase writes new keys until it has replaced the cache's contents one and a half times. */
export async function churnValues(endpoints: string[], maxBytes: number): Promise<void> {
  await using cache = await connect({ endpoints });
  const source = Buffer.alloc(MIB, "churn");
  let firstKey = 0;
  for (const [least, most] of CHURN_PHASES) {
    const sizeAt = (i: number): number => Math.floor(least * (most / least) ** ((i * Math.SQRT2) % 1));
    let count = 0;
    for (let bytes = 0; bytes < 1.5 * maxBytes; count++) bytes += sizeAt(count) + 80;
    const start = (i: number): Promise<boolean> =>
      cache.set(keyAt(firstKey + i), source.subarray(0, sizeAt(i)));
    await closedLoop({ start, check() {} }, Math.min(CALLERS, (8 * MIB) / most), { count });
    await start(count);
    const last = await cache.get(keyAt(firstKey + count));
    if (!last?.equals(source.subarray(0, sizeAt(count)))) throw new Error("the last value did not come back");
    firstKey += count + 1;
  }
}

export const churn: Suite = {
  name: "churn",
  description: "values from 16 B to 1 MiB, in six phases, through a node of 256 MiB",
  heavy: true,
  run(settings) {
    const maxBytes = Math.max(16, scaled(256, settings)) * MIB;
    async function measure(): Promise<{ resident: number; used: number }> {
      await using system = await hyperCache(1, { "max-bytes": `${maxBytes / MIB}MiB` });
      const { endpoints, nodes } = system.cluster;
      const grown = await growthBytes(system, () =>
        isolated(import.meta.url, churnValues, endpoints, maxBytes),
      );
      return { resident: grown / maxBytes, used: (await figureFrom(nodes[0], "/stats", "bytes")) / maxBytes };
    }
    return compare(settings, [{ name: "HyperCache", measure }], {
      resident: {
        title: "Growth of resident memory",
        unit: "× max-bytes",
        better: "lower",
        must: 1.3,
        aim: 1.1,
      },
      used: { title: "Taken by entries", unit: "× max-bytes", better: "higher" },
    });
  },
};
