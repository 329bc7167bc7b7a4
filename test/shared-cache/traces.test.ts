import { readFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { describe, expect, onTestFinished, test } from "vitest";
import { connect, type SharedCache } from "../../clients/typescript/src/index.js";
import { type Flags, startCluster, UNDER_LOAD } from "../support/processes.js";

const directory = process.env.HYPERCACHE_TRACES;
const FULL = { capacity: 1_200 };

function readTrace(name: string): string[] {
  return gunzipSync(readFileSync(join(directory!, `${name}.txt.gz`)))
    .toString()
    .trimEnd()
    .split("\n");
}

function byFrequency(requests: string[]): string[] {
  const counts = new Map<string, number>();
  for (const key of requests) counts.set(key, (counts.get(key) ?? 0) + 1);
  return [...counts].sort((a, b) => b[1] - a[1]).map(([key]) => key);
}

async function start(size: number, flags: Flags = {}) {
  const cluster = await startCluster(size, flags, UNDER_LOAD);
  onTestFinished(() => cluster.close());
  const cache = await connect({ endpoints: cluster.endpoints, serializer: "text", timeoutMs: 30_000 });
  onTestFinished(() => cache.close());
  return { cluster, cache };
}

/**
 * Get, and set on a miss, for a window of requests at a time. Within a window a key's later requests
 * wait for its first. Returns the hits, all of which had the right value.
 */
async function replay(cache: SharedCache<string>, trace: string[], window: number): Promise<number> {
  let hits = 0;
  async function request(key: string): Promise<void> {
    const value = await cache.get(key);
    if (value === undefined) await cache.set(key, `value of ${key}`);
    else if (value === `value of ${key}`) hits++;
    else throw new Error(`${key} gave ${JSON.stringify(value)}`);
  }
  for (let start = 0; start < trace.length; start += window) {
    const firsts = new Map<string, Promise<void>>();
    const requests = trace.slice(start, start + window).map((key) => {
      const first = firsts.get(key);
      return first?.then(() => request(key)) ?? firsts.set(key, request(key)).get(key)!;
    });
    await Promise.all(requests);
  }
  return hits;
}

describe.skipIf(directory === undefined)("real traces, from HYPERCACHE_TRACES", { timeout: 240_000 }, () => {
  test("all of oltp replays through three nodes, with every repeat a hit of the right value", async () => {
    const { cache } = await start(3);
    const trace = readTrace("oltp");
    expect(trace).toHaveLength(914_145);
    expect(await replay(cache, trace, 2_000)).toBe(trace.length - new Set(trace).size);
  });

  test("web07 through one node with lru and 1,200 entries hits 51.65%", async () => {
    const { cache } = await start(1, { eviction: "lru", capacity: 1_200 });
    const trace = readTrace("web07");
    let hits = 0;
    // getOrSet is a get and a set on a miss in one step, so the stream's order is exactly the trace's.
    for (let first = 0; first < trace.length; first += 500) {
      const requests = trace.slice(first, first + 500).map(async (key, offset) => {
        const mine = `${key} from ${first + offset}`;
        const value = await cache.getOrSet(key, mine);
        if (value !== mine && value.startsWith(`${key} from `)) hits++;
      });
      await Promise.all(requests);
    }
    expect(((100 * hits) / trace.length).toFixed(2)).toBe("51.65");
  });

  test("three full nodes hit within 1.5 points of one, and the hot keys outlive their primary", async () => {
    const trace = readTrace("web07");
    const [one, { cluster, cache }] = await Promise.all([start(1, FULL), start(3, FULL)]);
    const [ofOne, ofThree] = [await replay(one.cache, trace, 256), await replay(cache, trace, 256)];
    expect(ofOne / trace.length).toBeGreaterThan(0.5);
    expect((100 * Math.abs(ofOne - ofThree)) / trace.length).toBeLessThan(1.5);

    const hottest = byFrequency(trace.slice(-20_000)).slice(0, 100);
    const before = await cache.getMany(hottest);
    const held = hottest.filter((_, index) => before[index] !== undefined);
    expect(held.length).toBeGreaterThan(80);
    await cluster.nodes[0].kill();
    const after = await cache.getMany(held);
    // An owner's note of an eviction can give way to another before the key is read: docs/consistency.md.
    expect(held.filter((key, index) => after[index] !== `value of ${key}`).length).toBeLessThanOrEqual(1);
  });
});
