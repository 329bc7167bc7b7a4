import { deepStrictEqual as same } from "node:assert";
import { expect, test } from "vitest";
import { POLICY_NAMES } from "../../src/eviction/registry.js";
import { firstLeafOf, leafOf, partitionOf } from "../../src/ring/partition.js";
import type { Entry } from "../../src/store/entry.js";
import { costOf } from "../../src/store/layout.js";
import type { Store } from "../../src/store/store.js";
import { entryOf, hashOf, openStore, seeded } from "./fixture.js";
import { NaiveStore } from "./naive-store.js";

const PARTITIONS = [0, 2048, 4095];
const NOISE = Buffer.from(Array.from({ length: 100_000 }, seeded(7).bind(null, 256)));
const EDGE_SIZES = [0, 1, 2039, 2040, 2041, 8184, 8185, 16_375, 16_376, 16_377, 18_417, 32_752];

/** Crowded into three partitions and a few leaves, with many whole hashes shared. */
const KEYS = Array.from({ length: 150 }, (_, i) => {
  const key = [`key:${i}`, `ключ-${i}`, `é${i}🔑`, String(i).padEnd(i === 3 ? 8192 : i, "x")][i % 4];
  return { key, hash: ((PARTITIONS[i % 3] << 20) | (hashOf(key) & 0x8c007)) >>> 0 };
});

function workload(seed: number) {
  const below = seeded(seed);
  let step = 0;
  const anyKey = () => KEYS[below(KEYS.length)];
  const anyEntry = (now: number): Entry => {
    const index = below(KEYS.length);
    const size = [below(60), below(300), below(40_000), EDGE_SIZES[below(12)]][Math.max(0, below(8) - 4)];
    const start = below(50_000);
    const deleted = below(6) === 0;
    // Some writes are late or repeated. No two keys share a version, so "oldest" has one meaning.
    const tick = Math.max(1, (++step >> 4) - (below(3) === 0 ? below(20) : 0));
    return entryOf(KEYS[index].key, 2 ** 51 + tick * KEYS.length + index, {
      hash: KEYS[index].hash,
      origin: below(2) * 0xfffffffe + 1,
      deleted,
      pinned: !deleted && below(12) === 0,
      expiresAt: deleted || below(2) === 0 ? 0 : now - 5 + below(200),
      value: NOISE.subarray(start, start + size),
    });
  };
  const recentVersion = () => 2 ** 51 + ((step >> 4) - below(10)) * KEYS.length;
  return { below, anyKey, anyEntry, recentVersion };
}

const byKey = (entries: Entry[]) => entries.toSorted((a, b) => (a.key < b.key ? -1 : 1));
const listAll = (store: Store) => byKey(PARTITIONS.flatMap((p) => store.list(firstLeafOf(p), 64, Infinity)));

test.for([
  { policy: "lru", maxBytes: 0, capacity: 0 },
  { policy: "lru", maxBytes: 0, capacity: 12 },
  { policy: "lru", maxBytes: 3_000, capacity: 0 },
  { policy: "lru", maxBytes: 120_000, capacity: 40 },
  { policy: "none", maxBytes: 60_000, capacity: 30 },
])("the store does what its naive twin does, with %o", (options) => {
  for (let seed = 0; seed < 4; seed++) {
    const { below, anyKey, anyEntry, recentVersion } = workload(seed);
    const { store, clock } = openStore(options);
    const twin = new NaiveStore(options, options.policy === "none");
    twin.advanceTo((clock.now = 2 ** 41));

    for (let step = 0; step < 2_000; step++) {
      const choice = below(200);
      const { key, hash } = anyKey();
      store.prefetch([hash, ~hash >>> 0], 2, choice < 120);
      if (choice < 120) {
        const entry = anyEntry(clock.now);
        same(store.put(entry), twin.put(entry));
      } else if (choice < 170) {
        const access = choice < 160;
        same(store.read(key, hash, Infinity, access), twin.read(key, access));
      } else if (choice < 188) {
        twin.advanceTo((clock.now += below(20)));
        while (store.expire(1 + below(5)));
      } else if (choice < 195) {
        store.drop(key, hash);
        twin.drop(key);
      } else if (choice < 198) {
        const version = recentVersion();
        while (store.purgeTombstones(version, 3));
        twin.purgeTombstones(version);
      } else if (choice < 199) {
        const version = recentVersion();
        store.clearPartition(partitionOf(hash), version);
        twin.clearPartition(partitionOf(hash), version);
      } else {
        store.resetPartition(partitionOf(hash));
        twin.resetPartition(partitionOf(hash));
      }
      same(store.floor(leafOf(hash)), twin.floor(leafOf(hash)));
      if (step % 100 !== 99) continue;

      expect(store.stats()).toMatchObject({
        bytes: twin.bytes,
        entries: twin.where((entry) => !entry.deleted).length,
        tombstones: twin.where((entry) => entry.deleted).length,
      });
      same(listAll(store), byKey([...twin.entries.values()]));
    }

    const rebuilt = openStore().store;
    for (const entry of twin.entries.values()) rebuilt.put(entry);
    same(store.partitionDigests, rebuilt.partitionDigests);
    for (const partition of PARTITIONS) same(store.leafDigests(partition), rebuilt.leafDigests(partition));
  }
});

test.for(POLICY_NAMES)("%s keeps to the limits and forgets nothing without a floor", (policy) => {
  const { below, anyEntry } = workload(policy.length);
  const { store, clock } = openStore({ policy, maxBytes: 100_000, capacity: 40 });
  const latest = new Map<string, Entry>();
  for (let step = 0; step < 4_000; step++) {
    // Nothing sweeps, so writes meet expired entries.
    clock.now += below(3);
    const entry = anyEntry(clock.now);
    if (store.put(entry) === "stored") {
      latest.set(entry.key, entry);
      const live = !entry.deleted && (entry.expiresAt === 0 || entry.expiresAt > clock.now);
      if (live) same(store.read(entry.key, entry.hash, Infinity, step % 2 === 0), entry);
    }
    if (step % 50 !== 0) continue;
    expect(store.stats().bytes).toBeLessThanOrEqual(100_000);
    expect(store.stats().entries).toBeLessThanOrEqual(40);
  }

  for (const { key, hash, version, pinned, expiresAt } of latest.values()) {
    const held = store.read(key, hash, -1, false);
    if (held || (pinned && expiresAt === 0)) expect(held?.version).toBe(version);
    else expect(store.floor(leafOf(hash))).toBeGreaterThanOrEqual(version);
  }
  const costs = listAll(store).map((entry) => costOf(Buffer.byteLength(entry.key), entry.size));
  expect(store.stats().bytes).toBe(costs.reduce((a, b) => a + b));
});
