/** What a cluster may trust when its nodes have restarted, and have forgotten what they agreed to. */
import { expect, test } from "vitest";
import type { SimulatedCluster } from "../sim/simulate.js";
import { checkedCluster, fill, keyWhere, ownedBy, readAll } from "./story.js";

const UNAVAILABLE = { code: "UNAVAILABLE" };
const [THREE, TWO] = [
  ["a", "b", "c"],
  ["d", "e"],
];

/** Five nodes, of which d and e have been cut off and removed. They hold an old value of every key that they own. */
async function afterRemovalOfTwo(seed = 1) {
  const cluster = await checkedCluster({ nodes: 5, removeAfterMs: 5_000, virtualNodes: 16, seed });
  const keys = await fill(cluster, 100);
  const shared = keyWhere((key) => TWO.every((name) => cluster.owners(key).includes(name)));
  cluster.partition(THREE, TWO);
  await cluster.until(() => cluster.node("a").context.view.layout!.seats.length === 3);
  await Promise.all(keys.map((key) => cluster.set(key, "new", { via: "a" })));
  return { cluster, keys, shared };
}

function serving(cluster: SimulatedCluster): string[] {
  return cluster.names.filter((name) => cluster.node(name).backend.isReady());
}

test.each([0, 2_000, 20_000])(
  "never stale: two nodes are removed, the other three restart, and the link returns %i ms later",
  async (laterMs) => {
    const { cluster, keys } = await afterRemovalOfTwo();
    for (const name of THREE) cluster.start(name);
    await cluster.advance(laterMs);
    await cluster.heal();
    expect(new Set(await readAll(cluster, keys))).toEqual(new Set([undefined]));
  },
);

test("never stale: two nodes are removed, the other three die, and their removal is forced", async () => {
  const { cluster, keys } = await afterRemovalOfTwo();
  for (const name of THREE) cluster.crash(name);
  for (const name of THREE) await cluster.remove(name, { via: "d", force: true });
  await cluster.settle();
  expect(new Set(await readAll(cluster, keys, "d"))).toEqual(new Set([undefined]));
});

test.each([1, 2, 3])(
  "one side serves when a node restarts beside two that were removed (seed %i)",
  async (seed) => {
    const { cluster, keys, shared } = await afterRemovalOfTwo(seed);
    cluster.start("c");
    cluster.mend(["c"], TWO);
    cluster.partition(["c"], ["a", "b"]);
    await cluster.advance(60_000);
    expect(serving(cluster)).toEqual(["a", "b"]);
    await expect(cluster.set(shared, "rival", { via: "d" })).rejects.toMatchObject(UNAVAILABLE);
    await cluster.heal();
    expect(new Set(await readAll(cluster, keys))).toEqual(new Set(["new"]));
  },
);

test("never stale: three nodes restart while two are cut off, and form a new cluster", async () => {
  const cluster = await checkedCluster({ nodes: 5, virtualNodes: 16 });
  const key = keyWhere((key) => cluster.owners(key).slice(0, 2).join() === "d,e");
  await cluster.set(key, "old");
  cluster.partition(THREE, TWO);
  for (const name of THREE) cluster.start(name);
  await cluster.until(() => cluster.node("a").backend.isReady());
  await cluster.set(key, "new", { via: "a" });
  await expect(cluster.get(key, { via: "d" })).rejects.toMatchObject(UNAVAILABLE);
  await cluster.heal();
  expect(await cluster.getFromEveryNode(key)).toEqual(Array(5).fill("new"));
  expect(cluster.history.splits).toEqual([]);
});

test.each([0, 30_000])(
  "three of five nodes are down for %i ms, and the keys of the other two stay",
  async (downMs) => {
    const cluster = await checkedCluster({ nodes: 5, virtualNodes: 16 });
    const keys = ownedBy(cluster, await fill(cluster, 100), TWO);
    for (const name of THREE) cluster.crash(name);
    await cluster.advance(downMs);
    for (const name of THREE) cluster.start(name);
    await cluster.settle(10_000);
    expect(await readAll(cluster, keys)).toEqual(keys);
    expect(keys.length).toBeGreaterThan(10);
  },
);

test("two of five nodes are dead, and a third is down for a while: the keys of the other two are served again", async () => {
  const cluster = await checkedCluster({ nodes: 5, virtualNodes: 16, removeAfterMs: 40_000 });
  const keys = ownedBy(cluster, await fill(cluster, 100), TWO);
  for (const name of THREE) cluster.crash(name);
  await cluster.advance(15_000);
  cluster.start("c");
  await cluster.until(() => serving(cluster).length === 2, 3_000);
  expect(await readAll(cluster, keys, "d")).toEqual(keys);
  await cluster.settle();
  expect(await readAll(cluster, keys, "c")).toEqual(keys);
});

test.each([2, 4])(
  "half of %i nodes are down for longer than remove-after, and no key is lost for that",
  async (nodes) => {
    const cluster = await checkedCluster({ nodes, virtualNodes: 16, removeAfterMs: 5_000 });
    const [down, up] = [cluster.names.slice(0, nodes / 2), cluster.names.slice(nodes / 2)];
    const keys = ownedBy(cluster, await fill(cluster, 50), up);
    for (const name of down) cluster.crash(name);
    await cluster.advance(30_000);
    for (const name of down) cluster.start(name);
    await cluster.settle();
    expect(await readAll(cluster, keys)).toEqual(keys);
  },
);

test.each([
  { nodes: 3, deadForMs: 0, restartsAfterMs: 0 },
  { nodes: 3, deadForMs: 20_000, restartsAfterMs: 0 },
  { nodes: 3, deadForMs: 0, restartsAfterMs: 200_000 },
  { nodes: 5, deadForMs: 0, restartsAfterMs: 0 },
])(
  "of $nodes nodes one has been dead for $deadForMs ms, and a second restarts in $restartsAfterMs: it serves within 15 s",
  async ({ nodes, deadForMs, restartsAfterMs }) => {
    const cluster = await checkedCluster({ nodes, virtualNodes: 16 });
    const keys = await fill(cluster, 50);
    cluster.crash("a", { vanish: true });
    await cluster.advance(deadForMs);
    cluster.crash("b");
    await cluster.advance(restartsAfterMs);
    cluster.start("b");
    await cluster.settle(15_000);
    await Promise.all(keys.map((key) => cluster.set(key, "new", { via: "b" })));
    cluster.start("a");
    await cluster.settle();
    expect(new Set(await readAll(cluster, keys))).toEqual(new Set(["new"]));
  },
);

test("with on-quorum-loss keep, the last node of three is trusted however long it was alone", async () => {
  const cluster = await checkedCluster({ nodes: 3, onQuorumLoss: "keep", removeAfterMs: 5_000 });
  const keys = await fill(cluster, 20);
  await cluster.advance(50);
  for (const name of ["a", "b"]) cluster.crash(name);
  await cluster.advance(30_000);
  for (const name of ["a", "b"]) cluster.start(name);
  await cluster.settle();
  expect(await readAll(cluster, keys)).toEqual(keys);
});

test("a crash and a restart drop no hint for a limit", async () => {
  const cluster = await checkedCluster({ nodes: 3 });
  cluster.crash("c");
  await fill(cluster, 50);
  await cluster.restart("c");
  await cluster.advance(2_000);
  const total = (name: string) => cluster.metrics("a")[name] + cluster.metrics("b")[name];
  expect(["hintsObsolete", "hintsDropped", "hintsExpired"].map(total)).toEqual([50, 0, 0]);
});
