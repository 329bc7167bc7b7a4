import { describe, expect, test } from "vitest";
import { MIB } from "../../src/model/limits.js";
import { firstLeafOf, leafOf, partitionOf } from "../../src/ring/partition.js";
import { costOf } from "../../src/store/layout.js";
import { entryOf, hashOf, openStore, seeded } from "./fixture.js";

const YEAR_MS = 365 * 86_400_000;
const bytes = (length: number) => ({ value: Buffer.alloc(length, length % 251) });

describe("keys and values", () => {
  test.for(["__proto__", "a/b?c#d%20", "\0\n\x7f", "*[a]?", "é", "e\u0301", "鍵🔑", "é".repeat(4096)])(
    "key %# makes an exact round trip",
    (key) => {
      const { store, set, read } = openStore();
      set(key);
      expect(read(key)).toEqual(entryOf(key, 1));
      expect(store.list(leafOf(hashOf(key)), 1, -1).map((entry) => entry.key)).toEqual([key]);
    },
  );

  test("a key is not mistaken for one whose characters are its bytes", () => {
    const { store } = openStore();
    store.put(entryOf("é", 1, { hash: 5 }));
    expect(store.read("\xc3\xa9", 5, 0, false)).toBeUndefined();
  });

  test("an empty value is not a tombstone", () => {
    const { set, read } = openStore();
    set("k", bytes(0));
    expect(read("k")).toMatchObject({ deleted: false, value: Buffer.alloc(0) });
  });

  test("values are copied on the way in and on the way out", () => {
    const { set, read } = openStore();
    const value = Buffer.from("abc");
    set("k", { value });
    value.fill(0);
    read("k")?.value?.fill(0);
    expect(read("k")?.value).toEqual(Buffer.from("abc"));
  });

  test("a value over the reader's limit is left out, but its size is told", () => {
    const { store, set } = openStore();
    set("k", bytes(10));
    expect(store.read("k", hashOf("k"), 9, false)).toMatchObject({ size: 10, value: undefined });
    expect(store.read("k", hashOf("k"), 10, false)?.value).toHaveLength(10);
  });

  test("a value of 32 MiB comes back whole", () => {
    const { set, read } = openStore();
    const value = Buffer.alloc(32 * MIB, "thirteen byte");
    set("k", { value });
    expect(value.equals(read("k")!.value!)).toBe(true);
  });

  test("an entry that cannot be represented is an error, and changes nothing", () => {
    const { store, set } = openStore();
    expect(() => set("k".repeat(8193))).toThrow("8193 bytes is too long");
    expect(() => store.put({ ...entryOf("k", 1), value: undefined })).toThrow("without its value");
    expect(store.stats().bytes).toBe(0);
  });
});

describe("expiry", () => {
  test("a deadline years away is kept to the millisecond", () => {
    const { store, clock, set, read } = openStore();
    const expiresAt = (clock.now = 57 * YEAR_MS) + 100 * YEAR_MS + 1;
    set("k", { expiresAt });
    clock.now = expiresAt - 0.5;
    store.expire(10);
    expect(read("k")).toMatchObject({ deleted: false, expiresAt });
    clock.now = expiresAt;
    expect(read("k")).toMatchObject({ deleted: true, version: 1, expiresAt: 0, size: 0 });
  });

  test("short-lived keys that nobody reads leave in slices, and the counts return to zero", () => {
    const { store, clock, set } = openStore();
    const heard = new Set<string>();
    store.onExpire = (key) => heard.add(key);
    for (let i = 0; i < 70_000; i++) set(`k${i}`, { expiresAt: 2_000 + ((i * 7919) % 5_000) });
    const digests = store.partitionDigests.slice();

    clock.now = 4_499;
    expect(store.expire(100)).toBe(true);
    expect(store.stats().expirations).toBe(100);
    while (store.expire(1_000));
    expect(store.stats()).toMatchObject({ entries: 35_000, tombstones: 35_000 });

    clock.now += YEAR_MS;
    while (store.expire(1_000));
    expect(heard.size).toBe(70_000);
    expect(store.partitionDigests).toEqual(digests);
    while (store.purgeTombstones(Infinity, 1_000));
    expect(store.stats()).toMatchObject({ entries: 0, tombstones: 0, bytes: 0 });
    expect(store.partitionDigests.every((word) => word === 0)).toBe(true);
  });

  test("an expired write still shuts out the one before it, also once it is purged", () => {
    const { store, clock } = openStore();
    store.put(entryOf("k", 2, { expiresAt: 1_500 }));
    clock.now = 1_500;
    store.expire(10);
    expect(store.put(entryOf("k", 1))).toBe("older");
    store.purgeTombstones(3, 10);
    expect(store.stats().tombstones).toBe(0);
    expect(store.put(entryOf("k", 1))).toBe("older");
  });

  test.for(["lru", "none"])("with %s, an expired entry makes room before a live one", (policy) => {
    const { store, clock, set, read } = openStore({ policy, capacity: 2 });
    set("lasting");
    set("brief", { expiresAt: 1_500 });
    clock.now = 1_500;
    expect(set("new")).toBe("stored");
    expect(read("lasting")?.deleted).toBe(false);
    expect(store.stats().evictions).toBe(0);
  });
});

describe("limits", () => {
  test("a refused write changes and evicts nothing", () => {
    const { store, set } = openStore({ maxBytes: 10_000 });
    set("pinned", { ...bytes(6_000), pinned: true });
    set("k");
    const before = store.stats();
    expect([set("k", bytes(5_000)), set("huge", bytes(20_000))]).toEqual(["no-room", "no-room"]);
    expect(store.stats()).toEqual(before);
  });

  test("a delete that does not fit is remembered by the floor", () => {
    const { store, set } = openStore({ maxBytes: costOf(1, 5) });
    set("a");
    expect(set("b", { deleted: true })).toBe("stored");
    expect(store.stats()).toMatchObject({ entries: 1, tombstones: 0 });
    expect(store.put(entryOf("b", 1))).toBe("older");
  });

  test("a lowered limit is reached in slices, and a write meanwhile pays only for itself", () => {
    const { store, set } = openStore();
    for (let i = 1_000; i < 2_000; i++) set(`k${i}`);
    store.setLimits({ maxBytes: 10 * costOf(5, 5), capacity: 20 });
    set("k2000");
    expect(store.stats().evictions).toBe(1);
    expect(store.evict(100)).toBe(true);
    expect(store.stats().entries).toBe(900);
    while (store.evict(100));
    expect(store.stats().entries).toBe(10);
  });

  test("a touch keeps a key that was read elsewhere", () => {
    const { store, set, read } = openStore({ capacity: 2 });
    set("a");
    set("b");
    expect([store.touch(hashOf("a")), store.touch(hashOf("absent"))]).toEqual([true, false]);
    set("c");
    expect([read("a")?.key, read("b")]).toEqual(["a", undefined]);
  });

  test("memory levels off under endless unique keys, set, missed and deleted", () => {
    const { store, set, read } = openStore({ maxBytes: MIB });
    const reserved = [0, 1, 2].map((round) => {
      for (let i = 0; i < 30_000; i++) {
        set(`set:${round}:${i}`);
        read(`missed:${round}:${i}`);
        if (i % 2 === 0) set(`set:${round}:${i}`, { deleted: true });
      }
      return store.stats().reservedBytes;
    });
    expect(reserved[2]).toBeLessThan(reserved[0] * 1.05);
  });

  test("memory freed by one size of value is reused by another", () => {
    const maxBytes = 32 * MIB;
    const { store, set } = openStore({ maxBytes, policy: "s3fifo" });
    const below = seeded(1);
    for (const size of [300, MIB, 9_000, 300, 70_000]) {
      const value = Buffer.alloc(2 * size);
      for (let written = 0; written < 1.2 * maxBytes; written += size) {
        set(`k${below(1e9)}`, { value: value.subarray(0, size / 2 + below(size)) });
      }
      expect(store.stats().bytes).toBeGreaterThan(0.9 * maxBytes);
    }
    expect(store.stats().reservedBytes).toBeLessThan(1.15 * maxBytes);
  });

  test.for(["lru", "none"])("with %s, the slots that tiny entries leave behind count as used", (policy) => {
    const maxBytes = 16 * MIB;
    const { store, set } = openStore({ maxBytes, policy });
    for (let i = 0; i < 160_000; i++) set(`${i}`);
    for (let partition = 0; partition < 4096; partition++) store.resetPartition(partition);
    const value = Buffer.alloc(60_000);
    const outcomes = new Set(Array.from({ length: 270 }, (_, i) => set(`large ${i}`, { value })));
    expect([...outcomes]).toEqual(["stored"]);
    // A policy that never evicts has nothing to pay with, and no write is refused on their account.
    expect(store.stats().bytes / maxBytes).toBeCloseTo(policy === "none" ? 0.97 : 0.85, 1);
  });
});

describe("partitions", () => {
  const hash = hashOf("k");
  const partition = partitionOf(hash);

  test("a key that is held can be overwritten below the floor; one that is not is refused", () => {
    const { store } = openStore();
    store.put(entryOf("k", 1));
    expect(store.floors(partition)).toEqual([]);
    store.raisePartitionFloor(partition, 10);
    store.raiseFloor(firstLeafOf(partition) + 1, 12);
    expect(store.floors(partition).slice(0, 3)).toEqual([10, 12, 10]);
    expect(store.put(entryOf("k", 2))).toBe("stored");
    expect(store.put(entryOf("other", 10, { hash }))).toBe("older");
  });

  test("an index keeps every key as it grows out of the arena and shrinks back, among entries that move", () => {
    const { store, set } = openStore();
    const below = seeded(2);
    const keys = Array.from({ length: 4_000 }, (_, i) => ({
      key: `k${i}`,
      hash: (hashOf(`k${i}`) >>> 12) + (i < 3_000 ? 0 : i % 50) * 2 ** 20,
    }));
    const held = () => keys.filter(({ key, hash }) => store.read(key, hash, 0, false) !== undefined);
    for (const { key, hash } of keys) set(key, { hash, value: Buffer.alloc(below(2 ** below(14))) });
    expect(held()).toEqual(keys);
    const kept = keys.filter((_, i) => i % 101 === 0);
    for (const each of keys) if (!kept.includes(each)) store.drop(each.key, each.hash);
    expect(held()).toEqual(kept);
  });

  test("a listing has only the leaves that were asked for", () => {
    const { store, set } = openStore();
    for (let leaf = 0; leaf < 64; leaf++) set(`k${leaf}`, { hash: ((firstLeafOf(4095) + leaf) << 14) >>> 0 });
    const keys = store.list(firstLeafOf(4095) + 61, 2, -1).map((entry) => entry.key);
    expect(keys.sort()).toEqual(["k61", "k62"]);
    expect(store.partitionSize(4095)).toBe(64);
  });

  test("a digest depends on every part of the stamp", () => {
    const stamps = [{}, { version: 2 }, { version: 2 ** 40 + 1 }, { origin: 2 }, { hash: hash + 1 }];
    const words = stamps.flatMap((stamp) => {
      const { store } = openStore();
      store.put({ ...entryOf("k", 1), ...stamp });
      const digest = [...store.partitionDigests.subarray(2 * partition, 2 * partition + 2)];
      expect([...store.leafDigests(partition)].filter((word) => word !== 0)).toEqual(digest);
      return digest;
    });
    expect(new Set(words).size).toBe(10);
  });

  test("a reset forgets entries, floors and digests, and the clock may then go back", () => {
    const { store, clock, set, read } = openStore({ capacity: 1 });
    set("a");
    set("k", { expiresAt: 2_000 });
    store.reset();
    clock.now = 0;
    expect(store.stats()).toMatchObject({ entries: 0, bytes: 0, reservedBytes: 0, capacity: 1 });
    expect(store.partitionDigests.every((word) => word === 0)).toBe(true);
    expect(store.put(entryOf("a", 1, { expiresAt: 500 }))).toBe("stored");
    expect([read("a")?.deleted, read("k")]).toEqual([false, undefined]);
  });
});
