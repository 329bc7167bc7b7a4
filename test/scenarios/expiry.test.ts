import { expect, test } from "vitest";
import { checkedCluster, MISS_EVERYWHERE, NO_CATCHING_UP } from "./story.js";

const YEAR_MS = 365 * 24 * 3_600_000;

test.each([
  ["hint", { repairIntervalMs: 0 }, "hintsReplayed", "a"],
  ["repair", { hintTtlMs: 0, repairIntervalMs: 1_000 }, "merkleKeysPulled", "c"],
  ["transfer", NO_CATCHING_UP, "transferKeys", "c"],
])("an entry that moves by %s ends at its original deadline", async (way, options, counter, countedBy) => {
  const cluster = await checkedCluster({ nodes: 3, ...options, each: { c: { skewMs: -60_000 } } });
  cluster.isolate("c");
  await cluster.advance(8_000);
  await cluster.set("k", "v", { ttlMs: 30_000, via: "a" });
  const endsAtMs = cluster.nowMs + 30_000;
  await cluster.advance(5_000);
  await cluster.heal();
  if (way === "transfer") await cluster.restart("c");
  await cluster.until(
    () => cluster.copyOn("c", "k") !== undefined && cluster.metrics(countedBy)[counter] > 0,
  );

  expect(cluster.copyOn("c", "k")!.expiresAt).toBe(cluster.copyOn("a", "k")!.expiresAt);
  await cluster.advance(endsAtMs - 200 - cluster.nowMs);
  expect(await cluster.getFromEveryNode("k")).toEqual(["v", "v", "v"]);
  await cluster.advance(400);
  expect(await cluster.getFromEveryNode("k")).toEqual(MISS_EVERYWHERE);
  expect(cluster.copyOn("c", "k")?.value).toBeUndefined();
});

test("a TTL of years counts down like any other", async () => {
  const cluster = await checkedCluster({ nodes: 3 });
  await cluster.set("k", "v", { ttlMs: 10 * YEAR_MS });
  await cluster.advance(5_000);
  await cluster.restart("a");
  const { ttlMs } = (await cluster.getItem("k", { via: "a" }))!;
  expect(10 * YEAR_MS - ttlMs).toBeGreaterThanOrEqual(5_000);
  expect(10 * YEAR_MS - ttlMs).toBeLessThan(15_000);
});

test("short-lived keys that nobody reads leave no trace in counts or bytes", async () => {
  const cluster = await checkedCluster({ nodes: 3, tombstoneTtlMs: 4_000, repairIntervalMs: 1_000 });
  const usage = () => cluster.names.map((name) => cluster.node(name).context.store.stats());
  const baseline = usage().map(({ entries, tombstones, bytes }) => ({ entries, tombstones, bytes }));
  await Promise.all(Array.from({ length: 300 }, (_, i) => cluster.set(`k${i}`, "v", { ttlMs: 500 })));
  await cluster.until(() => usage().every(({ entries }) => entries === 300));
  await cluster.advance(20_000);
  expect(usage()).toMatchObject(baseline);
});

test.each([2_000, 20_000])(
  "a value without a TTL stays gone %i ms after its short-lived successor was written",
  async (awayMs) => {
    const cluster = await checkedCluster({ nodes: 3, ...NO_CATCHING_UP, tombstoneTtlMs: 5_000 });
    await cluster.set("k", "v1", { consistency: "all" });
    cluster.isolate("c");
    await cluster.set("k", "v2", { ttlMs: 1_000, via: "a" });
    await cluster.advance(awayMs);
    await cluster.heal();
    expect(cluster.copyOn("c", "k")?.value).toBe("v1");
    expect(await cluster.getFromEveryNode("k")).toEqual(MISS_EVERYWHERE);
  },
);
