import { expect, test } from "vitest";
import { seedsOf } from "../sim/stage.js";
import { checkedCluster, fill, keyWhere, membersSeenBy, readAll } from "./story.js";

const UNAVAILABLE = { code: "UNAVAILABLE" };

test("every key is there after each node is killed as soon as the one before is ready", async () => {
  const cluster = await checkedCluster({ nodes: 5 });
  const keys = await fill(cluster, 200);
  for (const name of cluster.names) await cluster.restart(name);
  expect(await readAll(cluster, keys)).toEqual(keys);
});

test("a node that restarts faster than it is missed is not believed, even at ONE", async () => {
  const cluster = await checkedCluster({ nodes: 3 });
  const key = keyWhere((key) => cluster.owners(key)[0] === "a");
  await cluster.set(key, "v", { consistency: "all" });
  const { backend } = cluster.start("a");
  let hits = 0;
  while (!backend.isReady()) {
    for (const via of ["a", "b", undefined]) {
      const { item, error } = await cluster.attempt("get", key, { consistency: "one", via });
      expect(item ?? error).toBeDefined();
      if (item !== undefined) hits++;
    }
    await cluster.advance(1);
  }
  expect(hits).toBeGreaterThan(0);
});

test("a node that returns at a new address is one member, there", async () => {
  const cluster = await checkedCluster({ nodes: 3 });
  const keys = await fill(cluster, 20);
  await cluster.restart("c", { host: "elsewhere" });
  await cluster.settle();
  for (const name of cluster.names) {
    const members = membersSeenBy(cluster, name).map(({ id, peerAddress }) => `${id}@${peerAddress}`);
    expect(members).toEqual(["a@a:7946", "b@b:7946", "c@elsewhere:7946"]);
  }
  expect(await readAll(cluster, keys, "c")).toEqual(keys);
});

test("the second of two live nodes with one id stops, and says why", async () => {
  const cluster = await checkedCluster({ nodes: 3 });
  const twin = cluster.start("twin", { nodeId: "b" });
  await cluster.until(() => !twin.isUp);
  expect(twin.fatal?.message).toMatch(/the node id "b" is in use by a live node at b:7946/);
  await cluster.settle();
  expect(cluster.metrics("b").rejoins).toBe(0);
});

test("a node whose replication differs from the cluster's is refused", async () => {
  const cluster = await checkedCluster({ nodes: 3 });
  const odd = cluster.start("d", { replication: 2 });
  await cluster.until(() => !odd.isUp);
  expect(odd.fatal?.message).toMatch(/replication is 2 here but 3 in the cluster/);
});

test.each([1, 2, 3, 4, 5])("nodes that start at the same moment form one cluster (seed %i)", async (seed) => {
  const cluster = await checkedCluster({ nodes: 5, seed });
  const generations = cluster.names.map((name) => cluster.node(name).backend.topology().generation);
  expect(new Set(generations).size).toBe(1);
  expect(cluster.names.map((name) => cluster.metrics(name).rejoins)).toEqual([0, 0, 0, 0, 0]);
});

test("a node that starts before its seeds waits for them", async () => {
  const cluster = await checkedCluster({ nodes: 0 });
  const seeds = seedsOf(["a", "b", "c"]);
  const early = cluster.start("d", { seeds });
  await cluster.advance(30_000);
  expect(early.backend.isReady()).toBe(false);
  for (const name of ["a", "b", "c"]) cluster.start(name, { seeds });
  await cluster.settle();
  expect(membersSeenBy(cluster, "d").map(({ id }) => id)).toEqual(["a", "b", "c", "d"]);
});

test("the minority of a partition that outlasts remove-after refuses, and merges with no restart", async () => {
  const cluster = await checkedCluster({ nodes: 5, removeAfterMs: 10_000 });
  const key = keyWhere((key) => ["d", "e"].every((name) => cluster.owners(key).includes(name)));
  await cluster.set(key, "before");
  cluster.partition(["a", "b", "c"], ["d", "e"]);
  await cluster.until(() => cluster.owners(key).toSorted().join() === "a,b,c");

  await cluster.set(key, "majority", { via: "a" });
  await expect(cluster.set(key, "minority", { via: "d" })).rejects.toMatchObject(UNAVAILABLE);
  await expect(cluster.get(key, { via: "e" })).rejects.toMatchObject(UNAVAILABLE);
  await cluster.heal();
  expect(await cluster.getFromEveryNode(key)).toEqual(Array(5).fill("majority"));
});

test("nothing crosses to a node of another cluster that takes over a member's address", async () => {
  const cluster = await checkedCluster({ nodes: 3 });
  cluster.crash("c");
  const stranger = cluster.start("stranger", { host: "c", nodeId: "c", cluster: "other", seeds: [] });
  await cluster.until(() => stranger.backend.isReady());
  const keys = Array.from({ length: 30 }, (_, i) => `k${i}`);
  for (const key of keys) await cluster.set(key, "ours", { via: "a" });
  await cluster.advance(30_000);

  expect(stranger.context.store.stats().entries).toBe(0);
  expect(membersSeenBy(cluster, "stranger").map(({ id }) => id)).toEqual(["c"]);
  expect(membersSeenBy(cluster, "a").map(({ state }) => state)).toEqual(["alive", "alive", "dead"]);
});

test("two of five nodes that were paused past remove-after serve nothing from their old view", async () => {
  const cluster = await checkedCluster({ nodes: 5, removeAfterMs: 10_000 });
  const key = keyWhere((key) => cluster.owners(key).slice(0, 2).join() === "d,e");
  await cluster.set(key, "old");
  for (const name of ["d", "e"]) cluster.pause(name);
  await cluster.until(() => cluster.owners(key).toSorted().join() === "a,b,c");
  await cluster.set(key, "new", { via: "a" });

  // They wake with only each other to ask, and are a majority of the owners that they remember.
  cluster.partition(["a", "b", "c"], ["d", "e"], { hold: true });
  const reads = ["d", "e"].map((via) => cluster.attempt("get", key, { via }));
  for (const name of ["d", "e"]) cluster.resume(name);
  expect(await Promise.all(reads)).toMatchObject([{ error: UNAVAILABLE }, { error: UNAVAILABLE }]);
  await cluster.heal();
  expect(await cluster.getFromEveryNode(key)).toEqual(Array(5).fill("new"));
});

test.each([1, 2, 3, 4, 5])(
  "of two owners that cannot hear each other, at most one wins a conditional write (seed %i)",
  async (seed) => {
    const cluster = await checkedCluster({ nodes: 3, seed });
    const { version } = await cluster.set("k", "base", { consistency: "all" });
    const rivals = cluster.owners("k").slice(0, 2);
    cluster.cut(rivals[0], rivals[1]);
    await Promise.all(rivals.map((via) => cluster.get("k", { via })));
    await cluster.set("k2", "v", { via: rivals[0] });
    await cluster.advance(1_000);

    const results = await Promise.all(
      rivals.map((via) => cluster.attempt("set", "k", { value: via, ifVersion: version, via })),
    );
    expect(results.map(({ node }) => node)).toEqual(rivals);
    expect(results.filter(({ applied }) => applied).length).toBeLessThanOrEqual(1);
  },
);

test.each(["slow", "mute", "deaf"])("no healthy node is declared dead when one is %s", async (ailment) => {
  const verdicts: string[] = [];
  const cluster = await checkedCluster({ nodes: 5 });
  const healthy = ["a", "b", "c", "d"];
  if (ailment === "slow") cluster.setWeather({ around: "e", delay: 0.8, maxDelayMs: 3_000 });
  else if (ailment === "mute") cluster.partition(["e"], healthy, { oneWay: true });
  else cluster.partition(healthy, ["e"], { oneWay: true });
  for (let elapsedMs = 0; elapsedMs < 60_000; elapsedMs += 200) {
    await cluster.advance(200);
    for (const name of healthy) {
      const dead = membersSeenBy(cluster, name).filter(({ id, state }) => id !== "e" && state === "dead");
      verdicts.push(...dead.map(({ id }) => `${name} gave up on ${id}`));
    }
  }
  expect(cluster.metrics("e").probesFailed).toBeGreaterThan(0);
  expect(verdicts).toEqual([]);
});

test("two nodes that each take the other for the primary still answer", async () => {
  const cluster = await checkedCluster({ nodes: 3 });
  const key = keyWhere((key) => cluster.owners(key).join() === "a,b,c");
  await cluster.set(key, "v");
  // This is the moment at which a has stopped serving and b has not heard of it yet.
  cluster.node("a").backend["engine"].router.serving = false;
  const forwards = () => cluster.metrics("a").forwards + cluster.metrics("b").forwards;
  const before = forwards();
  expect(await cluster.get(key, { via: "a" })).toBe("v");
  expect(forwards() - before).toBe(2);
});

test("after a join, an idle cluster moves no key and raises no incarnation", async () => {
  const cluster = await checkedCluster({ nodes: 3 });
  await fill(cluster, 200);
  cluster.start("d");
  await cluster.settle();
  const motion = () =>
    cluster.names.map((name) => {
      const { transferKeys, merkleKeysPulled, merkleKeysDropped, hintsQueued, layoutChanges } =
        cluster.metrics(name);
      const incarnations = membersSeenBy(cluster, name).map(({ incarnation }) => incarnation);
      return { transferKeys, merkleKeysPulled, merkleKeysDropped, hintsQueued, layoutChanges, incarnations };
    });
  const before = motion();
  expect(before[3].transferKeys).toBeGreaterThan(100);
  await cluster.advance(300_000);
  expect(motion()).toEqual(before);
});

test("seeds that have all left and start again join the cluster, and form no second one", async () => {
  const cluster = await checkedCluster({ nodes: 3 });
  const keys = await fill(cluster, 20);
  const { generation } = cluster.node("a").backend.topology();
  cluster.start("d");
  await cluster.settle();
  for (const name of ["a", "b", "c"]) await cluster.leave(name);
  for (const name of ["a", "b", "c"]) cluster.start(name);
  await cluster.settle();
  expect(cluster.node("d").backend.topology().generation).toBe(generation);
  expect(await readAll(cluster, keys, "a")).toEqual(keys);
});
