import { expect, test, vi } from "vitest";
import type { ReplicateRequest } from "../../src/replication/messages.js";
import { checkedCluster, fill, keyWhere, readAll } from "./story.js";
import { simulate } from "../sim/simulate.js";

test("with one replica frozen, calls do not wait for it, hints stay bounded, and it catches up", async () => {
  const cluster = await checkedCluster({ nodes: 3, hintMaxBytes: 20_000 });
  await fill(cluster, 10, "warm");
  cluster.pause("c");
  await fill(cluster, 50, "first");

  const startMs = cluster.nowMs;
  const keys = await fill(cluster, 500);
  expect(await readAll(cluster, keys)).toEqual(keys);
  expect(cluster.nowMs - startMs).toBeLessThan(50);
  await cluster.advance(2_000);
  for (const name of ["a", "b"]) {
    expect(cluster.metrics(name).hintBytes).toBeLessThanOrEqual(20_000);
    expect(cluster.metrics(name).hintsDropped).toBeGreaterThan(0);
  }

  cluster.resume("c");
  await cluster.until(() => keys.every((key) => cluster.copyOn("c", key)?.value === key));
});

test.each([
  ["hint-max-per-node", { hintMaxPerNode: 5 }, { hints: 5, hintsDropped: 35 }],
  ["hint-max-total", { hintMaxTotal: 7 }, { hints: 7, hintsDropped: 33 }],
  ["hint-ttl", { hintTtlMs: 1_000 }, { hints: 0, hintsExpired: 40 }],
])("%s bounds the hints", async (_, limit, expected) => {
  const cluster = await checkedCluster({ nodes: 3, ...limit });
  cluster.crash("c");
  await cluster.advance(10_000);
  const keys = Array.from({ length: 200 }, (_, i) => `k${i}`).filter((key) => cluster.owners(key)[0] === "a");
  for (const key of keys.slice(0, 40)) await cluster.set(key, "v");
  await cluster.advance(2_000);
  expect(cluster.metrics("a")).toMatchObject(expected);
});

test("a replica with little memory costs the others nothing, and repair does not refill it", async () => {
  const cluster = await checkedCluster({ nodes: 3, repairIntervalMs: 1_000, each: { c: { capacity: 20 } } });
  const keys = await fill(cluster, 400);
  await cluster.advance(20_000);
  const churn = () => [
    cluster.node("c").context.store.stats().evictions,
    cluster.metrics("c").merkleKeysPulled,
  ];
  const before = churn();
  expect(before[0]).toBeGreaterThanOrEqual(380);
  await cluster.advance(60_000);
  expect(churn()).toEqual(before);
  expect(await readAll(cluster, keys)).toEqual(keys);
  await cluster.advance(1_000);
  // A read gives it at most that key back, and then all is still again.
  const afterReads = churn();
  expect(afterReads[0] - before[0]).toBeLessThanOrEqual(keys.length);
  await cluster.advance(20_000);
  expect(churn()).toEqual([afterReads[0], before[1]]);
});

test("a burst on one key shares rounds, adds up exactly and does not hold up other keys", async () => {
  const cluster = await simulate({ nodes: 3 });
  const [primary] = cluster.owners("hot");
  const burst = Array.from({ length: 3_000 }, () => cluster.increment("hot"));
  const startMs = cluster.nowMs;
  await fill(cluster, 20);
  expect(cluster.nowMs - startMs).toBeLessThan(50);
  expect(new Set(await Promise.all(burst)).size).toBe(3_000);
  expect(await cluster.get("hot")).toBe("3000");
  expect(cluster.metrics(primary).quorumAttempts).toBeLessThan(100);
});

test("a call is answered by its own deadline in a round that it shares, and watchers hear of its write", async () => {
  const cluster = await checkedCluster({ nodes: 3 });
  const key = keyWhere((key) => cluster.owners(key)[0] === "a");
  const watch = cluster.watch("key");
  await cluster.advance(1_000);
  // The links stay alive, and are slow with writes alone.
  for (const { backend } of [cluster.node("b"), cluster.node("c")]) {
    const onRequest = backend.peers.onRequest.bind(backend.peers);
    vi.spyOn(backend.peers, "onRequest").mockImplementation((method, message, send) => {
      const delayMs = (message.body as Partial<ReplicateRequest>).writes?.length ? 1_500 : 0;
      void cluster.world.scheduler.sleep(delayMs).then(() => onRequest(method, message, send));
    });
  }
  const startMs = cluster.nowMs;
  const deadlineMs = Math.floor(cluster.node("a").context.clock.now()) + 100;
  const [, hasty, patient] = [
    cluster.attempt("get", key, { via: "a" }),
    cluster.attempt("set", key, { via: "a", value: "hasty", deadlineMs }),
    cluster.attempt("get", key, { via: "a" }),
  ];
  expect((await hasty).error).toMatchObject({ code: "DEADLINE_EXCEEDED", outcome: "unknown" });
  expect(cluster.nowMs - startMs).toBeLessThan(1_200);
  const { version } = (await patient).item!;
  await cluster.advance(100);
  expect(watch.events).toContainEqual(expect.objectContaining({ type: "set", key, version }));
});
