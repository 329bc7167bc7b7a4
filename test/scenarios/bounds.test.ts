import { expect, test } from "vitest";
import { listCopies, spanFrom } from "../../src/replication/listing.js";
import { firstLeafOf, PARTITION_COUNT } from "../../src/ring/partition.js";
import { SurveyGate } from "../../src/replication/survey-gate.js";
import { simulate } from "../sim/simulate.js";
import { checkedCluster, fill, keyWhere } from "./story.js";

test("background work yields to requests: many scans leave room for a write", async () => {
  const cluster = await simulate({ nodes: 3 });
  const key = keyWhere((key) => cluster.owners(key)[0] === "a");
  cluster.world.network.latencyMs = { min: 20, max: 20 };
  const scans = Array.from({ length: 48 }, () => cluster.scan({ via: "a", withValues: false }));
  await cluster.advance(1);
  await cluster.set(key, "v", { via: "a" });
  await Promise.all(scans);
  expect(cluster.metrics("a").quorumAttempts).toBe(1);
});

test("everything is bounded: surveys past the queue's limit are refused", async () => {
  const gate = new SurveyGate();
  const outcomes = await Promise.allSettled(Array.from({ length: 1_033 }, () => gate.run(async () => {})));
  expect(outcomes.filter(({ status }) => status === "rejected")).toMatchObject([
    { reason: { code: "OVERLOADED" } },
  ]);
});

test("everything is bounded: one node's subscriptions replace each other, and crowd out no other's", async () => {
  const cluster = await simulate({ nodes: 1 });
  const { feed } = cluster.node("a").context;
  let subscription = 0;
  const opens = (node: string, prefix: string) => {
    let opened = false;
    const request = { subscription: ++subscription, sequence: 0, prefix, unheard: [] };
    feed.poll(node, request, ({ lost }) => (opened = !lost));
    return opened;
  };
  const count = (open: (i: number) => boolean) => [...Array(5_000).keys()].filter(open).length;
  expect(count(() => opens("b", "same"))).toBe(5_000);
  expect(count((i) => opens("c", `prefix${i}`))).toBe(1_024);
  expect(opens("d", "")).toBe(true);
});

test("it settles: backing off does not stretch a repair cycle of many rounds", async () => {
  const cluster = await simulate({ nodes: 9, repairIntervalMs: 200, repairPeers: 1 });
  await cluster.advance(12_000);
  const before = cluster.metrics("a").merkleRounds;
  await cluster.advance(2_000);
  expect(cluster.metrics("a").merkleRounds - before).toBeGreaterThanOrEqual(8);
});

test("floors do not make one listing of the whole key space large", async () => {
  const cluster = await checkedCluster({ nodes: 3 });
  const { context } = cluster.node("a");
  const spans = Array.from({ length: PARTITION_COUNT }, (_, partition) => spanFrom(firstLeafOf(partition)));
  const floorsListed = () =>
    listCopies(context, {
      spans,
      prefix: "",
      match: "",
      maxValueBytes: -1,
      maxEntries: 1_000,
      sealsFloors: false,
    })
      .floors.map(({ versions }) => versions.length)
      .reduce((sum, count) => sum + count, 0);
  await cluster.clear();
  expect(floorsListed()).toBe(PARTITION_COUNT);

  const keys = await fill(cluster, 20);
  for (const { firstLeaf } of spans) context.store.raiseFloor(firstLeaf, context.store.floor(firstLeaf) + 1);
  expect(floorsListed()).toBeLessThan(50_000);
  expect((await cluster.scan()).sort()).toEqual(keys.sort());
});
