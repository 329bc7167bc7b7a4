import { expect, test } from "vitest";
import { simulate } from "./simulate.js";

test("a delete stays deleted when a replica returns after the tombstone is purged", async () => {
  const cluster = await simulate({ nodes: 3, tombstoneTtlMs: 1_000, hintTtlMs: 0 });
  await cluster.set("k", "old");
  cluster.isolate("c");
  await cluster.delete("k");
  await cluster.until(() => cluster.copyOn("a", "k") === undefined && cluster.copyOn("b", "k") === undefined);
  expect(cluster.copyOn("c", "k")?.value).toBe("old");
  await cluster.heal();
  expect(await cluster.getFromEveryNode("k")).toEqual([undefined, undefined, undefined]);
  expect(cluster.violations()).toEqual([]);
});

test("keys outlast a restart, a join, a drain and a leave", async () => {
  const cluster = await simulate({ nodes: 3 });
  const keys = Array.from({ length: 20 }, (_, i) => `k${i}`);
  await Promise.all(keys.map((key) => cluster.set(key, "v")));
  await cluster.restart("a");
  cluster.start("d");
  await cluster.settle();
  await cluster.drain("b");
  await cluster.restart("b");
  await cluster.leave("c");
  await cluster.settle();
  expect((await cluster.scan()).sort()).toEqual(keys.sort());
  expect(cluster.violations()).toEqual([]);
});
