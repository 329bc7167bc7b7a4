/** Nodes come and go under new ids, as orchestrators do it. Every setting is the default unless it says so. */
import { expect, test } from "vitest";
import { checkNoError } from "../checkers/no-outage.js";
import type { SimulatedCluster } from "../sim/simulate.js";
import { seedsOf } from "../sim/stage.js";
import { checkedCluster, fill, ownedBy, readAll } from "./story.js";

const OLD = ["a", "b", "c"];
const NEW = ["x", "y", "z"];

/** Writes and reads through the client while something happens. No call may fail, and no key may be lost. */
async function unnoticed(cluster: SimulatedCluster, event: () => Promise<void>) {
  const keys = await fill(cluster, 100);
  let isOver = false;
  const load = async () => {
    for (let i = 0; !isOver; i++) {
      await Promise.all([
        cluster.attempt("set", `w${i % 20}`, { value: `${i}` }),
        cluster.attempt("get", keys[i % 100]),
      ]);
      await cluster.advance(20);
    }
  };
  await Promise.all([load(), event().finally(() => (isOver = true))]);
  expect(checkNoError(cluster.history)).toEqual([]);
  expect(await readAll(cluster, keys)).toEqual(keys);
}

async function startAndWait(cluster: SimulatedCluster, name: string) {
  const { backend } = cluster.start(name, { seeds: seedsOf([...cluster.names, name]) });
  await cluster.until(() => backend.isReady(), 15_000);
}

const seatsOn = (cluster: SimulatedCluster, name: string) =>
  cluster.node(name).context.view.layout!.seats.map(({ id }) => id);

test.each([1, 2, 3])(
  "a Deployment rolls: a new node is ready, then an old one is stopped (seed %i)",
  async (seed) => {
    const cluster = await checkedCluster({ nodes: 3, seed, virtualNodes: 16 });
    await unnoticed(cluster, async () => {
      for (const [i, name] of NEW.entries()) {
        await startAndWait(cluster, name);
        await cluster.drain(OLD[i]);
      }
    });
  },
);

test.each(["drain", "crash"] as const)(
  "each node in turn ends by a %s, and one with a new id takes its place",
  async (how) => {
    const cluster = await checkedCluster({ nodes: 3, virtualNodes: 16 });
    await unnoticed(cluster, async () => {
      for (const [i, name] of NEW.entries()) {
        await cluster[how](OLD[i]);
        await startAndWait(cluster, name);
      }
    });
    expect(seatsOn(cluster, "z")).toEqual(NEW);
  },
);

test.each([
  { nodes: 5, stopped: "de" },
  { nodes: 5, stopped: "abcd" },
  { nodes: 2, stopped: "a" },
  { nodes: 3, stopped: "b", replication: 2 },
])("of $nodes nodes, $stopped are stopped one after the other", async ({ stopped, ...settings }) => {
  const cluster = await checkedCluster({ ...settings, virtualNodes: 16 });
  await unnoticed(cluster, async () => {
    for (const name of stopped) await cluster.drain(name);
    await cluster.advance(3_000);
  });
});

test.each([0, 100, 310])("two of three nodes are stopped %i ms apart", async (apartMs) => {
  const cluster = await checkedCluster({ nodes: 3, virtualNodes: 16 });
  await unnoticed(cluster, async () => {
    await Promise.all([cluster.drain("a"), cluster.advance(apartMs).then(() => cluster.drain("b"))]);
    await cluster.advance(3_000);
  });
});

test("a node is stopped while another is dead", async () => {
  const cluster = await checkedCluster({ nodes: 3, virtualNodes: 16 });
  await unnoticed(cluster, async () => {
    cluster.crash("a");
    await cluster.advance(100);
    await cluster.drain("b");
  });
});

test.each([0, 50, 400])(
  "a whole cluster that is stopped %i ms apart does not wait for heirs",
  async (apartMs) => {
    const cluster = await checkedCluster({ nodes: 3 });
    const startMs = cluster.nowMs;
    await Promise.all(OLD.map((name, i) => cluster.advance(i * apartMs).then(() => cluster.drain(name))));
    expect(cluster.nowMs - startMs).toBeLessThan(3_000);
  },
);

test("a node that can be spared keeps its place for a restart", async () => {
  const cluster = await checkedCluster({ nodes: 3 });
  await cluster.drain("c");
  await cluster.advance(60_000);
  expect(seatsOn(cluster, "a")).toEqual(OLD);
});

/** Only x ever hears from the old cluster. */
async function overlapping(seeds: string[]) {
  const cluster = await checkedCluster({ nodes: 3, virtualNodes: 16 });
  for (const name of ["a", "b"]) cluster.crash(name);
  cluster.start("x", { seeds: seedsOf(seeds) });
  await cluster.advance(3_000);
  expect(seatsOn(cluster, "x")).toEqual(OLD);
  return cluster;
}

test.each(["dies", "stays"])(
  "three nodes are replaced by three, and the one that overlaps %s",
  async (fate) => {
    const seeds = ["c", ...NEW];
    const cluster = await overlapping(seeds);
    cluster.world.network.latencyMs = { min: 1, max: 15 };
    if (fate === "dies") cluster.crash("c");
    for (const name of ["y", "z"]) cluster.start(name, { seeds: seedsOf(seeds) });
    await cluster.settle(45_000);
    await cluster.set("k", "v", { via: "x" });
    expect(await cluster.get("k", { via: "z" })).toBe("v");
  },
);

test.each([
  { when: "at once", waitMs: 0, survivor: false },
  { when: "a minute later", waitMs: 60_000, survivor: false },
  { when: "beside a survivor", waitMs: 60_000, survivor: true },
])("remove --force works through a node that never had a place: $when", async ({ waitMs, survivor }) => {
  const cluster = await overlapping(OLD);
  if (!survivor) cluster.crash("c");
  await cluster.advance(waitMs);
  for (const id of survivor ? ["a", "b"] : OLD) await cluster.remove(id, { via: "x", force: true });
  await cluster.settle(10_000);
  await cluster.set("k", "v", { via: "x" });
});

test("remove --force keeps the keys that the survivors can vouch for, and refuses a member that is up", async () => {
  const cluster = await checkedCluster({ nodes: 5, virtualNodes: 16 });
  const keys = ownedBy(cluster, await fill(cluster, 100), ["d", "e"]);
  for (const name of OLD) cluster.crash(name);
  await expect(cluster.remove("e", { via: "d", force: true })).rejects.toMatchObject({ code: "BAD_REQUEST" });
  await expect(cluster.remove("q", { via: "d", force: true })).rejects.toMatchObject({ code: "NOT_FOUND" });
  for (const name of OLD) await cluster.remove(name, { via: "d", force: true });
  await cluster.settle();
  expect(await readAll(cluster, keys, "d")).toEqual(keys);
});

test("both sides warn when a new cluster of the same name takes over a member's address", async () => {
  const warned = new Set<string>();
  const trace = (line: string) =>
    /another cluster of the same name/.test(line) && warned.add(line.trim().split(/ +/)[1]);
  const cluster = await checkedCluster({ nodes: 3, trace });
  cluster.crash("c");
  cluster.start("stranger", { host: "c", seeds: [] });
  await cluster.settle();
  expect(warned).toContain("stranger");
  expect(warned.has("a") || warned.has("b")).toBe(true);
});

test("remove --force through a new node keeps the survivors' keys, and refuses a survivor", async () => {
  const cluster = await checkedCluster({ nodes: 5, virtualNodes: 16 });
  const keys = ownedBy(cluster, await fill(cluster, 100), ["d", "e"]);
  for (const name of OLD) cluster.crash(name);
  await cluster.advance(25_000);
  cluster.start("x", { seeds: seedsOf(["d", "e", "x"]) });
  await cluster.advance(10_000);
  await expect(cluster.remove("d", { via: "x", force: true })).rejects.toMatchObject({ code: "BAD_REQUEST" });
  for (const name of OLD) await cluster.remove(name, { via: "x", force: true });
  await cluster.settle();
  expect(await readAll(cluster, keys, "x")).toEqual(keys);
});

test("a cluster that formed without one of its seeds rides out a crash, and takes a replacement", async () => {
  const cluster = await checkedCluster({ nodes: 3, virtualNodes: 16, seeds: seedsOf([...OLD, "absent"]) });
  await unnoticed(cluster, async () => {
    cluster.crash("c");
    await cluster.advance(15_000);
  });
  await cluster.advance(200_000);
  await startAndWait(cluster, "x");
  expect(await cluster.get("k1", { via: "x" })).toBe("k1");
});

test.each([1, 2, 3])("the first of two nodes has no seeds, and restarts (seed %i)", async (seed) => {
  const cluster = await checkedCluster({ nodes: 2, seed, seeds: seedsOf(["a"]), each: { a: { seeds: [] } } });
  const keys = await fill(cluster, 10);
  await cluster.drain("a");
  cluster.start("a");
  await cluster.settle();
  expect(await readAll(cluster, keys, "b")).toEqual(keys);
});
