import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "../../clients/typescript/src/index.js";
import { KIB, MIB } from "../../src/model/limits.js";
import { costOf } from "../../src/store/layout.js";
import { Isolate, isolated } from "../isolate.js";
import { closedLoop } from "../load.js";
import { type Measure, type Suite, compare, figureOf } from "../suite.js";
import { waitUntil } from "../wait.js";
import { CALLERS, LOADERS, timeGetsAndSets } from "./client.js";
import { KEY_BYTES, keyAt } from "./data-set.js";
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

const SETTLE_MS = 200;
const ROOMY = { "max-bytes": "4GiB" };
const ENTRY = { valueBytes: 100, ttlMs: 86_400_000 };

const EACH_ENTRY: Measure = { title: "Resident memory for each entry", unit: "bytes", better: "lower" };

function stall(title: string): Measure {
  return { title, unit: "ms", better: "lower", must: 50, aim: 10 };
}

/** How much the server grows during `work`. No garbage collection is forced. */
async function growthBytes(system: System, work: () => Promise<unknown>): Promise<number> {
  await sleep(SETTLE_MS);
  const before = residentBytes(system.pids);
  await work();
  await sleep(SETTLE_MS);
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
      each: { ...EACH_ENTRY, must: 0.9, aim: 0.7 },
      empty: { title: "Resident memory when empty", unit: "MiB", better: "lower" },
    });
  },
};

export const tenMillion: Suite = {
  name: "ten-million",
  description: "a node with ten million entries, against one with a million; each is loaded once",
  async run(settings) {
    const [many, few] = [10_000_000, 1_000_000].map((count) => ({
      ...ENTRY,
      keys: scaled(count, settings),
      callers: CALLERS,
    }));
    await using large = await probedNode(ROOMY);
    await using small = await probedNode(ROOMY);
    await large.stallMs();
    const grown = await growthBytes(large, () => load(large, many));
    const stallMs = await large.stallMs();
    await load(small, few);

    await using largeClient = await clientOf(large, many);
    await using smallClient = await clientOf(small, few);
    const { seconds } = settings;
    const rates = await compare(
      settings,
      [
        {
          name: "ten million",
          measure: () => largeClient.call(CLIENT, timeGetsAndSets, large.pids, seconds),
        },
        {
          name: "one million",
          measure: () => smallClient.call(CLIENT, timeGetsAndSets, small.pids, seconds),
        },
      ],
      getAndSet("Ten million entries", { must: 0.7, aim: 0.9 }),
    );
    return [
      ...rates,
      { ...stall("Longest stall while loading them"), figures: [figureOf(large.name, [stallMs])] },
      { ...EACH_ENTRY, figures: [figureOf(large.name, [grown / many.keys])] },
    ];
  },
};

/** Gives every key the same deadline, `aheadMs` from now. Times are on the wall clock. */
export async function fillToExpireAtOnce(
  endpoints: string[],
  count: number,
  aheadMs: number,
): Promise<{ tookMs: number; deadline: number }> {
  await using cache = await connect({ endpoints });
  const value = Buffer.alloc(ENTRY.valueBytes);
  const startedAt = Date.now();
  const deadline = startedAt + aheadMs;
  const start = (i: number): Promise<boolean> =>
    cache.set(keyAt(i), value, { ttlMs: Math.max(1, deadline - Date.now()) });
  await closedLoop({ start, check() {} }, LOADERS, { count });
  return { tookMs: Date.now() - startedAt, deadline };
}

export const massExpiry: Suite = {
  name: "mass-expiry",
  description: "a million entries with one deadline, which nobody reads",
  run(settings) {
    const count = scaled(1_000_000, settings);
    let loadMs = count / 150;
    async function attempt(): Promise<{ stallMs: number; seconds: number } | undefined> {
      await using system = await probedNode(ROOMY);
      const { endpoints, nodes } = system.cluster;
      const aheadMs = 1.25 * loadMs + 500;
      const { tookMs, deadline } = await isolated(
        import.meta.url,
        fillToExpireAtOnce,
        endpoints,
        count,
        aheadMs,
      );
      loadMs = tookMs;
      await system.stallMs();
      if ((await entriesOn(nodes[0])) !== count) return undefined;
      const areGone = async (): Promise<boolean> => (await entriesOn(nodes[0])) === 0;
      await waitUntil("the entries to expire", areGone, { everyMs: 100, timeoutMs: aheadMs + 60_000 });
      return { seconds: (Date.now() - deadline) / 1000, stallMs: await system.stallMs() };
    }
    /** An attempt whose deadline came during the load tells the next how long a load takes. */
    async function measure(): Promise<{ stallMs: number; seconds: number }> {
      const result = (await attempt()) ?? (await attempt()) ?? (await attempt());
      if (result === undefined) throw new Error("entries expired before all were loaded");
      return result;
    }
    return compare(settings, [{ name: "HyperCache", measure }], {
      stallMs: stall("Longest stall while a million expire"),
      seconds: { title: "Until all are gone", unit: "s", better: "lower" },
    });
  },
};

/** The least and the most bytes of a value; sizes are spread evenly over the powers of two between. */
type Phase = [number, number];

/** Millions of entries, whose slots stay for good: once is enough. */
const TINY_PHASE: Phase = [16, 64];
const PHASES: Phase[] = [
  [256 * KIB, MIB],
  [256, 4 * KIB],
  [8 * KIB, 128 * KIB],
  [16, MIB],
];

let nextKey = 0;

/**
 * Each phase writes a tenth more than the cache holds. It clears the cache first: the default policy
 * would keep the old entries through a flood of keys that nobody reads, and no memory would change hands.
 */
export async function churnValues(endpoints: string[], maxBytes: number, phases: Phase[]): Promise<void> {
  await using cache = await connect({ endpoints, timeoutMs: 60_000 });
  const source = Buffer.alloc(MIB, "churn");
  for (const [least, most] of phases) {
    await cache.clear({ all: true });
    const sizeAt = (i: number): number => Math.floor(least * (most / least) ** ((i * Math.SQRT2) % 1));
    let count = 0;
    for (let bytes = 0; bytes < 1.1 * maxBytes; count++) bytes += costOf(KEY_BYTES, sizeAt(count));
    const start = (i: number): Promise<boolean> =>
      cache.set(keyAt(nextKey + i), source.subarray(0, sizeAt(i)));
    await closedLoop({ start, check() {} }, Math.min(LOADERS, (8 * MIB) / most), { count });
    await start(count);
    const last = await cache.get(keyAt(nextKey + count));
    if (!last?.equals(source.subarray(0, sizeAt(count)))) throw new Error("the last value did not come back");
    nextKey += count + 1;
  }
}

export const churn: Suite = {
  name: "churn",
  description:
    "one node of 256 MiB is filled with tiny values, then four times a round with sizes up to 1 MiB",
  async run(settings) {
    const maxBytes = Math.max(16, scaled(256, settings)) * MIB;
    await using system = await hyperCache(1, { "max-bytes": `${maxBytes / MIB}MiB` });
    await using client = new Isolate();
    const { endpoints, nodes } = system.cluster;
    await sleep(SETTLE_MS);
    const emptyBytes = residentBytes(system.pids);
    await client.call(import.meta.url, churnValues, endpoints, maxBytes, [TINY_PHASE]);
    async function measure(): Promise<{ resident: number; used: number }> {
      await client.call(import.meta.url, churnValues, endpoints, maxBytes, PHASES);
      const resident = (residentBytes(system.pids) - emptyBytes) / maxBytes;
      return { resident, used: (await figureFrom(nodes[0], "/stats", "bytes")) / maxBytes };
    }
    const unit = "× max-bytes";
    return await compare(settings, [{ name: "HyperCache", measure }], {
      resident: {
        title: "Growth of resident memory under churn",
        unit,
        better: "lower",
        must: 1.3,
        aim: 1.1,
      },
      used: { title: "Taken by entries", unit, better: "higher" },
    });
  },
};
