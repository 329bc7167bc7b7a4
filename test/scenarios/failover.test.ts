import { expect, test } from "vitest";
import { simulate } from "../sim/simulate.js";
import { checkedCluster, keyWhere } from "./story.js";

const MEBIBYTE = "x".repeat(2 ** 20);

test.each([
  { name: "a stream", burst: 1, everyMs: 45 },
  { name: "a burst", burst: 40, everyMs: 6_000 },
])("one failed node is not an outage: it freezes under $name of large writes", async ({ burst, everyMs }) => {
  const cluster = await simulate({ nodes: 3 });
  const key = keyWhere((key) => cluster.owners(key).join() === "c,a,b");
  await cluster.set(key, "v");
  await cluster.advance(100);
  cluster.pause("c");
  let loading = true;
  const load = async (via: string) => {
    const keys: string[] = [];
    while (keys.length < burst) keys.push(keyWhere((k) => cluster.owners(k)[0] === via && !keys.includes(k)));
    while (loading) {
      await Promise.all(keys.map((key) => cluster.attempt("set", key, { value: MEBIBYTE, via })));
      await cluster.advance(everyMs);
    }
  };
  const loads = [load("a"), load("b")];
  await cluster.advance(10);
  const startMs = cluster.nowMs;
  const values = await Promise.all([cluster.get(key), cluster.get(key, { via: "a" })]);
  const tookMs = cluster.nowMs - startMs;
  loading = false;
  await Promise.all(loads);
  expect(values).toEqual(["v", "v"]);
  expect(tookMs).toBeLessThan(1_500);
});

test.each(["b", "c"])(
  "a key's operations keep their order: %s tries a forwarded write again",
  async (via) => {
    const cluster = await checkedCluster({ nodes: 3 });
    const key = keyWhere((key) => cluster.owners(key).join() === "a,b,c");
    cluster.pause("a");
    const first = cluster.set(key, "1", { via });
    await cluster.advance(100);
    cluster.crash("a");
    await cluster.advance(10);
    await Promise.all([first, cluster.set(key, "2", { via })]);
    expect(await cluster.get(key)).toBe("2");
  },
);

test("a key's operations keep their order: a primary finds the first late, and takes the second", async () => {
  const cluster = await checkedCluster({ nodes: 3 });
  const key = keyWhere((key) => cluster.owners(key).join() === "a,b,c");
  cluster.pause("a");
  const first = cluster.attempt("set", key, { value: "1", via: "b" });
  await cluster.advance(300);
  const second = cluster.set(key, "2", { via: "b" });
  await cluster.advance(50);
  cluster.leap("a", 250);
  cluster.resume("a");
  await Promise.all([first, second]);
  expect(await cluster.get(key)).toBe("2");
});

test("a key's events keep their order: a stored copy overtakes a node's own write", async () => {
  const cluster = await simulate({ nodes: 3 });
  cluster.crash("c");
  await cluster.advance(1_000);
  const log = cluster.watch("", { via: "b" });
  await cluster.advance(1_000);
  const { feed, replica, clock } = cluster.node("a").context;
  const { hasher } = cluster.world;
  const own = clock.stamp(clock.now());
  const copy = { key: "k", hash: hasher("k"), version: own + 1, origin: hasher("c"), expiresAt: 0 };
  replica.adopt({ ...copy, deleted: true, pinned: false, size: 0, value: Buffer.alloc(0) });
  feed.publish("set", "k", own);
  await cluster.advance(500);
  const types = log.events.map(({ type }) => type).filter((type) => type !== "heartbeat");
  expect(types.slice(-2)).toEqual(["delete", "reset"]);
});

test("when the last two nodes both leave, one is refused and keeps the data", async () => {
  const cluster = await checkedCluster({ nodes: 2 });
  await cluster.set("k", "v");
  const outcomes = await Promise.allSettled([cluster.leave("a"), cluster.leave("b")]);
  const refusals = outcomes.filter(({ status }) => status === "rejected");
  expect(refusals).toMatchObject([{ reason: { code: "UNAVAILABLE" } }]);
  await cluster.settle();
  expect(await cluster.getFromEveryNode("k")).toEqual(["v"]);
});

test("a leave is refused when its only heir dies", async () => {
  const cluster = await checkedCluster({ nodes: 2 });
  await cluster.set("k", "v");
  cluster.crash("b", { vanish: true });
  await expect(cluster.leave("a")).rejects.toMatchObject({ code: "UNAVAILABLE" });
  await cluster.restart("b");
  await cluster.settle();
  expect(await cluster.getFromEveryNode("k")).toEqual(["v", "v"]);
});

test("a forwarded get does not wait out the increment that it travels with", async () => {
  const cluster = await checkedCluster({ nodes: 3 });
  const [read, counted] = ["r", "n"].map(
    (prefix) => prefix + keyWhere((key) => cluster.owners(prefix + key)[0] === "a"),
  );
  await cluster.set(read, "v");
  cluster.pause("a");
  const startMs = cluster.nowMs;
  const [elapsedMs] = await Promise.all([
    cluster.get(read, { via: "b" }).then(() => cluster.nowMs - startMs),
    cluster.attempt("increment", counted, { delta: 1, via: "b" }),
  ]);
  expect(elapsedMs).toBeLessThan(1_500);
});
