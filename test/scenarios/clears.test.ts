import { expect, test } from "vitest";
import { checkedCluster, keyWhere, NO_CATCHING_UP } from "./story.js";

test("never stale: a prefix clear does not trust a tombstone that was never acknowledged", async () => {
  const cluster = await checkedCluster({ nodes: 3, ...NO_CATCHING_UP });
  const key = keyWhere((key) => cluster.owners(key)[0] === "a");
  cluster.cut("a", "b");
  await cluster.set(key, "old", { via: "a" });
  cluster.cut("a", "c");
  expect((await cluster.attempt("delete", key, { via: "a" })).error?.outcome).toBe("unknown");
  await cluster.heal();
  cluster.isolate("c");
  await cluster.advance(2_000);
  await cluster.clear({ prefix: "key", via: "a" });
  await cluster.heal();
  cluster.crash("a");
  await cluster.advance(1_000);
  expect(await cluster.get(key, { via: "b" })).toBeUndefined();
});

test("never stale: a prefix clear does not trust an old tombstone beside an eviction", async () => {
  const cluster = await checkedCluster({ nodes: 3, ...NO_CATCHING_UP });
  const key = keyWhere((key) => cluster.owners(key).join() === "a,b,c");
  await cluster.delete(key);
  await cluster.advance(100);
  cluster.cut("a", "b");
  await cluster.set(key, "old", { via: "a" });
  await cluster.heal();
  cluster.node("a").context.store.drop(key, cluster.world.hasher(key));
  cluster.isolate("c");
  await cluster.advance(2_000);
  await cluster.clear({ prefix: "key", via: "a" });
  await cluster.heal();
  cluster.crash("a");
  await cluster.advance(1_000);
  expect(await cluster.get(key, { via: "b" })).toBeUndefined();
});

test.each([
  { prefix: "key", aheadMs: 0, applied: false },
  { prefix: "key", aheadMs: 400, applied: false },
  { prefix: "other", aheadMs: 0, applied: true },
])("never stale: a clear voids its own leases on a primary that it cannot reach: %o", async (story) => {
  const cluster = await checkedCluster({ nodes: 3 });
  const key = keyWhere((key) => cluster.owners(key)[0] === "a");
  cluster.leap("a", story.aheadMs);
  const { lease } = await cluster.attempt("get", key, { via: "a", leaseMs: 30_000 });
  cluster.cut("a", "b");
  await cluster.clear({ prefix: story.prefix, via: "b" });
  await cluster.heal();
  expect((await cluster.set(key, "loaded", { via: "a", lease })).applied).toBe(story.applied);
  expect(await cluster.get(key)).toBe(story.applied ? "loaded" : undefined);
});

test("a lease that is granted straight after a clear can be filled", async () => {
  const cluster = await checkedCluster({ nodes: 3 });
  for (let i = 0; i < 12; i++) {
    await cluster.clear({ prefix: "key" });
    const { lease } = await cluster.attempt("get", `key${i}`, { leaseMs: 1_000 });
    expect((await cluster.set(`key${i}`, "loaded", { lease })).applied).toBe(true);
  }
});
