import { expect, test } from "vitest";
import { type SimulatedCluster, simulate } from "../sim/simulate.js";

const seats = (cluster: SimulatedCluster) => cluster.node("a").context.view.layout!.seats.map(({ id }) => id);

test("a node that is told to leave just after a restart gives up its place", async () => {
  const cluster = await simulate({ nodes: 4 });
  cluster.pause("a");
  cluster.pause("b");
  const { context } = cluster.start("d");
  await cluster.until(() => context.view.layout !== undefined);
  const left = cluster.leave("d");
  cluster.resume("a");
  cluster.resume("b");
  await left;
  await cluster.settle();
  expect(seats(cluster)).toEqual(["a", "b", "c"]);
});

test("a leave waits for an owner that is still copying what only the leaver has", async () => {
  const cluster = await simulate({ nodes: 3, hintTtlMs: 0, repairIntervalMs: 0 });
  await cluster.set("k", "old");
  cluster.isolate("a");
  await cluster.set("k", "new");
  await cluster.heal();
  cluster.crash("b");
  const left = cluster.leave("c");
  await cluster.advance(1_000);
  cluster.start("b");
  await left;
  await cluster.settle();
  expect(await cluster.getFromEveryNode("k")).toEqual(["new", "new"]);
});

test("a member that said goodbye is removed at once, and one that crashed only after its lease", async () => {
  const cluster = await simulate({ nodes: 5, removeAfterMs: 60_000 });
  const timeToRemove = async (id: string) => {
    const startMs = cluster.nowMs;
    await cluster.until(() => cluster.metrics("a").membersDown === 1);
    await cluster.remove(id, { via: "a" });
    await cluster.until(() => !seats(cluster).includes(id));
    return cluster.nowMs - startMs;
  };
  await cluster.drain("e");
  expect(await timeToRemove("e")).toBeLessThan(2_000);
  cluster.crash("d");
  expect(await timeToRemove("d")).toBeGreaterThan(0.8 * 60_000);
});

test("a leave is refused when the majority is gone, though an heir is left", async () => {
  const cluster = await simulate({ nodes: 5, virtualNodes: 16 });
  for (const name of ["c", "d", "e"]) cluster.crash(name);
  await expect(cluster.leave("a")).rejects.toMatchObject({ code: "UNAVAILABLE" });
});
