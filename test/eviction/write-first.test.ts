import { describe, expect, onTestFinished, test } from "vitest";
import {
  cacheHitPercent,
  MEAN_SIZE,
  play,
  randomMixes,
  sizeOfKey,
  type Workload,
  writeFirstWorkloads,
} from "../../bench/hit-ratio/write-first.js";
import { connect } from "../../clients/typescript/src/index.js";
import { DEFAULT_POLICY } from "../../src/eviction/registry.js";
import { Cache, type PolicyFactory } from "../../src/index.js";
import { costOf } from "../../src/store/layout.js";
import { startEmbedded } from "../node/embedded.js";
import { openStore } from "../store/fixture.js";
import { startCluster } from "../support/processes.js";
import { range } from "./host.js";

const UNIT_BYTES = 200;

/** Through a node's store, where sizes count under either limit and a delete leaves a tombstone. */
function storeHitPercent(policy: string, { capacity, hasMixedSizes, calls }: Workload) {
  const maxBytes = Math.max(capacity, 5) * costOf(10, MEAN_SIZE * UNIT_BYTES);
  const { set, read } = openStore({ policy, ...(hasMixedSizes ? { maxBytes } : { capacity }) });
  const bytes = Buffer.alloc(100 * UNIT_BYTES);
  const store = {
    get: (key: string) => read(key)?.deleted === false,
    set: (key: string) => set(key, { value: bytes.subarray(0, sizeOfKey(key) * UNIT_BYTES) }),
    delete: (key: string) => set(key, { deleted: true }),
  };
  return play(store, calls);
}

function failures(policy: string, hitPercent: typeof cacheHitPercent, workloads: Iterable<Workload>) {
  return [...workloads].flatMap((workload, at) => {
    const gain = hitPercent(policy, workload) - hitPercent("lru", workload);
    return gain < -5 ? [`${at}, ${workload.name}: ${gain.toFixed(1)}`] : [];
  });
}

describe("the default is within 5 points of lru", () => {
  test("on each shape of workload, at each delay", () => {
    expect(failures(DEFAULT_POLICY, cacheHitPercent, writeFirstWorkloads(100, false))).toEqual([]);
  });

  test("on random mixes, which other policies fail", () => {
    expect(failures(DEFAULT_POLICY, cacheHitPercent, randomMixes(5_000, 40, 400))).toEqual([]);
    expect(failures("sieve", cacheHitPercent, randomMixes(5_000, 10, 400))).not.toEqual([]);
  });

  test("on random mixes in a node's store", () => {
    expect(failures(DEFAULT_POLICY, storeHitPercent, randomMixes(6_000, 12, 400))).toEqual([]);
  });
});

interface AnyCache {
  get(key: string): unknown;
  set(key: string, value: string): unknown;
}

const BATCH = 100;
const isHit = (value: unknown) => value !== undefined;

/** Makes the calls a batch at a time, in order. */
async function inBatches(count: number, call: (at: number) => unknown) {
  const results: unknown[] = [];
  for (let first = 0; first < count; first += BATCH) {
    results.push(...(await Promise.all(range(first, first + BATCH).map(call))));
  }
  return results;
}

async function threeNodes(capacity: number) {
  const cluster = await startCluster(3, { capacity });
  onTestFinished(() => cluster.close());
  const cache = await connect({ endpoints: cluster.endpoints, serializer: "text", timeoutMs: 30_000 });
  onTestFinished(() => cache.close());
  return cache;
}

async function embedded(capacity: number): Promise<AnyCache> {
  const cache = new Cache({ capacity });
  onTestFinished(() => cache.close());
  return Promise.resolve(cache);
}

const oneNode = async (capacity: number): Promise<AnyCache> => (await startEmbedded({ capacity })).cache;

describe.each([
  ["embedded", embedded, 10_000],
  ["on a node", oneNode, 10_000],
  ["on three nodes", threeNodes, 2_000],
])("%s", (_, open, capacity) => {
  test("new keys displace those that nobody reads, and tokens stay until they are read", async () => {
    const cache = await open(capacity);
    await inBatches(capacity, (at) => cache.set(`dead${at}`, "v"));
    await inBatches(1_000, (at) => cache.set(`new${at}`, "v"));
    expect((await inBatches(1_000, (at) => cache.get(`new${at}`))).filter(isHit)).toHaveLength(1_000);

    const tokens = await inBatches(capacity * 1.5, async (at) => {
      const [, token] = await Promise.all([cache.set(`t${at}`, "v"), cache.get(`t${at - 500}`)]);
      return token;
    });
    expect(tokens.filter(isHit)).toHaveLength(capacity * 1.5 - 500);
  });
});

test.each([
  ["embedded", embedded],
  ["on a node", oneNode],
])(
  "%s, the default still keeps most of a loop that is loaded on demand, some time after each miss",
  async (_, open) => {
    const cache = await open(2_000);
    const hits = await inBatches(3 * 2_500, async (at) => {
      // A long key takes another way through the embedded cache's index.
      const key = String(at % 2_500).padStart(at % 2 ? 5 : 50, "k");
      const value = await cache.get(key);
      if (value === undefined) await cache.set(key, "v");
      return value;
    });
    expect(hits.slice(-2_500).filter(isHit).length).toBeGreaterThan(1_500);
  },
);

test("only a policy that observes misses hears of them, and of whether an insertion followed one", () => {
  const insertions = (more: object) => {
    const calls: unknown[][] = [];
    const ignore = () => {};
    const insert = (...args: unknown[]) => calls.push(args);
    const policy: PolicyFactory = () => ({
      insert,
      access: ignore,
      update: ignore,
      remove: ignore,
      evict: () => 0,
      ...more,
    });
    const cache = new Cache({ policy });
    cache.set("written", 1);
    cache.getOrSet("loaded", 1);
    cache.close();
    return calls;
  };
  const hashes: number[] = [];
  expect(insertions({})).toEqual([[0], [1]]);
  expect(insertions({ observeMiss: (hashOfKey: () => number) => hashes.push(hashOfKey()) })).toEqual([
    [0, false],
    [1, true],
  ]);
  expect(hashes).toEqual([expect.any(Number)]);
});
