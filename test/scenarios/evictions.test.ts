import { expect, test } from "vitest";
import { copyWrite } from "../../src/replication/replica.js";
import type { SimulatedCluster } from "../sim/simulate.js";
import { checkedCluster, keyWhere, NO_CATCHING_UP } from "./story.js";

/** A key of a, b and c in that order, which all three have taken. */
async function clusterWithKey() {
  const cluster = await checkedCluster({ nodes: 3, eviction: "lru", ...NO_CATCHING_UP });
  const key = keyWhere((key) => cluster.owners(key).join() === "a,b,c");
  await cluster.set(key, "first");
  await cluster.advance(50);
  const entry = cluster.node("a").context.store.read(key, cluster.world.hasher(key), 100, false)!;
  return { cluster, key, lateCopy: copyWrite(entry) };
}

async function evictAll(cluster: SimulatedCluster, ...names: string[]) {
  for (const name of names) cluster.setLimits(name, { maxBytes: 1 });
  await cluster.until(() => names.every((name) => cluster.node(name).context.store.stats().entries === 0));
  for (const name of names) cluster.setLimits(name, { maxBytes: 0 });
  await cluster.advance(10);
}

// The primary, the owner that a read asks, and the one that only hears of it.
test.each(["a", "b", "c"])("a key that %s has evicted comes back to it when it is read", async (name) => {
  const { cluster, key } = await clusterWithKey();
  await evictAll(cluster, name);
  const { version } = (await cluster.getItem(key))!;
  await cluster.advance(200);
  expect(cluster.copyOn(name, key)).toMatchObject({ value: "first", version });
  cluster.crash(name === "a" ? "b" : "a");
  expect(await cluster.get(key)).toBe("first");
});

test("never stale: an evicted write does not come back after a later one", async () => {
  const { cluster, key, lateCopy } = await clusterWithKey();
  await evictAll(cluster, "b");
  cluster.isolate("c");
  await cluster.set(key, "second", { via: "a" });
  await evictAll(cluster, "b");
  cluster.node("b").context.replica.write(lateCopy);
  expect(cluster.copyOn("b", key)).toBeUndefined();
});

test.each(["key", ""])(
  "never stale: an evicted write does not come back after a clear of %j",
  async (prefix) => {
    const { cluster, key, lateCopy } = await clusterWithKey();
    await evictAll(cluster, "a", "b");
    cluster.isolate("c");
    await cluster.advance(2_000);
    await cluster.clear({ prefix, via: "a" });
    await cluster.heal();
    for (const name of ["a", "b"]) cluster.node(name).context.replica.write(lateCopy);
    expect(await cluster.getFromEveryNode(key)).toEqual([undefined, undefined, undefined]);
  },
);

test("never stale: an owner that may take a copy back does not count as having a later one", async () => {
  const { cluster, key, lateCopy } = await clusterWithKey();
  const later = { ...lateCopy.entry, version: lateCopy.entry.version + 1 };
  await evictAll(cluster, "b");
  // A write that reached one owner alone, and that another eviction's floor covers on the second.
  cluster.node("a").context.replica.adopt(later);
  cluster.node("b").context.store["leafFloors"].raiseLeaf(later.hash >>> 14, later.version);
  expect((await cluster.getItem(key))?.version).toBe(later.version);
  cluster.node("b").context.replica.write(lateCopy);
  expect(cluster.copyOn("b", key)).toBeUndefined();
});

test("a conditional write does not wait for its last owner when another has evicted the key", async () => {
  const { cluster, key } = await clusterWithKey();
  cluster.world.network.latencyMs = { min: 0.1, max: 0.1 };
  const { store, hasher } = cluster.node("b").context;
  store.drop(key, hasher(key));
  store.raiseFloor(hasher(key) >>> 14, cluster.copyOn("a", key)!.version + 1);
  const startMs = cluster.nowMs;
  expect((await cluster.attempt("touch", key, { via: "a", ttlMs: 60_000 })).applied).toBe(true);
  expect(cluster.nowMs - startMs).toBeLessThan(2);
});

test("a key that has missed is not brought back by an earlier hit", async () => {
  const { cluster, key } = await clusterWithKey();
  // The touch of this hit waits for the next message to c, which is the read that misses.
  expect(await cluster.get(key, { via: "a" })).toBe("first");
  await evictAll(cluster, "b", "c");
  expect(await cluster.get(key, { via: "a" })).toBeUndefined();
  await cluster.advance(200);
  expect(await cluster.get(key, { via: "a" })).toBeUndefined();
});
