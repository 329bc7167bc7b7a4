import { expect, test } from "vitest";
import { checkedCluster, fill, keyWhere, MISS_EVERYWHERE, NO_CATCHING_UP, readAll } from "./story.js";

const YEAR_MS = 365 * 24 * 3_600_000;

test.each([
  ["before", 600_000],
  ["after", 1_000],
])("a replica that missed a delete returns %s the tombstone is purged", async (when, tombstoneTtlMs) => {
  const cluster = await checkedCluster({ nodes: 3, ...NO_CATCHING_UP, tombstoneTtlMs });
  // The replica that lags is the key's primary, so it is always part of the quorum.
  const key = keyWhere((key) => cluster.owners(key)[0] === "c");
  await cluster.set(key, "old", { consistency: "all" });
  cluster.isolate("c");
  await cluster.delete(key, { via: "a" });
  await cluster.advance(10_000);
  await cluster.heal();
  expect(cluster.copyOn("a", key)?.deleted).toBe(when === "before" ? true : undefined);
  expect(cluster.copyOn("c", key)?.value).toBe("old");
  expect(await cluster.getFromEveryNode(key)).toEqual(MISS_EVERYWHERE);
});

test("a hint that is replayed long after its key was deleted brings nothing back", async () => {
  const cluster = await checkedCluster({ nodes: 3, repairIntervalMs: 0, tombstoneTtlMs: 1_000 });
  const key = keyWhere((key) => cluster.owners(key).join() === "b,a,c");
  cluster.isolate("b");
  await cluster.advance(8_000);
  await cluster.set(key, "old", { via: "a" });
  expect(cluster.metrics("a").hints).toBe(1);

  cluster.mend(["b"], ["c"]);
  cluster.cut("a", "c");
  await cluster.advance(10_000);
  await cluster.delete(key, { via: "b" });
  await cluster.until(() => ["b", "c"].every((name) => cluster.copyOn(name, key) === undefined));
  await cluster.heal();
  await cluster.until(() => cluster.metrics("a").hintsReplayed === 1);
  expect(await cluster.getFromEveryNode(key)).toEqual(MISS_EVERYWHERE);
});

test("a delete while the primary is down succeeds only if a quorum has it", async () => {
  const cluster = await checkedCluster({ nodes: 3 });
  await cluster.set("k", "v");
  const [primary, second, third] = cluster.owners("k");
  cluster.crash(primary);
  await cluster.delete("k");
  expect([second, third].map((name) => cluster.copyOn(name, "k")?.deleted)).toEqual([true, true]);

  await cluster.set("k", "again");
  cluster.crash(second);
  await expect(cluster.delete("k")).rejects.toMatchObject({ code: "UNAVAILABLE" });
});

test.each([30_000, YEAR_MS])(
  "with one clock %i ms ahead the later write wins, and no TTL changes",
  async (skewMs) => {
    const cluster = await checkedCluster({ nodes: 3, each: { b: { skewMs } } });
    const key = keyWhere((key) => cluster.owners(key)[0] === "b");
    await cluster.set("timed", "v", { ttlMs: 600_000 });
    const endsAtMs = cluster.nowMs + 600_000;
    cluster.skew("c", skewMs);
    await cluster.restart("b");
    await cluster.set(key, "earlier", { via: "b" });
    cluster.crash("b");
    await cluster.set(key, "later", { via: "a" });
    await cluster.restart("b");

    expect(await cluster.getFromEveryNode(key)).toEqual(["later", "later", "later"]);
    for (const via of cluster.names) {
      const { ttlMs } = (await cluster.getItem("timed", { via }))!;
      expect(Math.abs(cluster.nowMs + ttlMs - endsAtMs)).toBeLessThan(50);
    }
  },
);

test("a paused node that wakes with a request that was since retried does not undo a later write", async () => {
  const cluster = await checkedCluster({ nodes: 3 });
  await cluster.set("k", "first");
  const [primary] = cluster.owners("k");
  cluster.pause(primary);
  expect((await cluster.set("k", "retried")).node).not.toBe(primary);
  await cluster.set("k", "newer");
  cluster.resume(primary);
  await cluster.advance(2_000);
  expect(await cluster.getFromEveryNode("k")).toEqual(["newer", "newer", "newer"]);
});

test("when the newest copy is evicted, a lagging replica's older one is not served", async () => {
  const cluster = await checkedCluster({ nodes: 3, ...NO_CATCHING_UP, capacity: 2, eviction: "lru" });
  const key = keyWhere((key) => cluster.owners(key)[0] === "c");
  await cluster.set(key, "old", { consistency: "all" });
  cluster.isolate("c");
  await cluster.set(key, "new", { via: "a" });
  for (const other of ["x", "y"]) await cluster.set(other, "v", { via: "a" });
  await cluster.heal();
  expect(cluster.names.map((name) => cluster.copyOn(name, key)?.value)).toEqual([
    undefined,
    undefined,
    "old",
  ]);
  expect(await cluster.getFromEveryNode(key)).toEqual(MISS_EVERYWHERE);
});

test("a node that copies from an owner with an old value and one that purged the delete holds nothing", async () => {
  const cluster = await checkedCluster({ nodes: 3, ...NO_CATCHING_UP, tombstoneTtlMs: 1_000 });
  await cluster.set("k", "old", { consistency: "all" });
  cluster.isolate("c");
  await cluster.delete("k", { via: "a" });
  await cluster.until(() => cluster.copyOn("b", "k") === undefined);
  await cluster.heal();
  await cluster.restart("a");
  await cluster.settle();
  expect(cluster.copyOn("c", "k")?.value).toBe("old");

  // The only quorum left is the restarted node and the one that lags.
  cluster.crash("b");
  expect(await cluster.getFromEveryNode("k")).toEqual([undefined, undefined]);
});

test.each(["", "k"])("a replica that missed a clear of the prefix %j brings nothing back", async (prefix) => {
  const cluster = await checkedCluster({ nodes: 3, ...NO_CATCHING_UP });
  const keys = await fill(cluster, 30);
  await cluster.advance(100);
  cluster.isolate("c");
  await cluster.clear({ prefix, via: "a" });
  await cluster.heal();
  expect(cluster.copyOn("c", keys[0])?.value).toBe(keys[0]);
  cluster.crash("a");
  expect(await cluster.scan({ via: "c" })).toEqual([]);
  expect((await readAll(cluster, keys)).filter(Boolean)).toEqual([]);
});

test("it settles: the tombstone of a failed delete stays until the other owners have pulled it", async () => {
  const quick = { repairIntervalMs: 200, tombstoneTtlMs: 1, tombstoneSweepMs: 100 };
  const cluster = await checkedCluster({ nodes: 3, repairIntervalMs: 10_000, each: { a: quick } });
  await cluster.set("k", "v", { consistency: "all" });
  const { context } = cluster.node("a");
  const held = context.store.read("k", context.hasher("k"), 100, false)!;
  context.replica.adopt({ ...held, version: held.version + 1, deleted: true });
  await cluster.until(() => cluster.copyOn("a", "k") === undefined);
  expect(["b", "c"].filter((name) => cluster.copyOn(name, "k")?.value === "v").length).toBeLessThan(2);
});
