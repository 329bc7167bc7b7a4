import { expect, test } from "vitest";
import { type SimulatedCluster, simulate } from "./simulate.js";

/** Freezes the primary when it has sent the read of an operation, and resolves when that has been answered. */
async function freezeAfterRead(cluster: SimulatedCluster, primary: string) {
  cluster.world.onSend = (topic, from) => {
    if (topic === "read" && from === primary) cluster.pause(primary);
  };
  await cluster.advance(10);
  cluster.world.onSend = undefined;
}

test("a primary that freezes in the middle of an increment does not undo those that follow", async () => {
  const cluster = await simulate({ nodes: 3 });
  const [primary, second] = cluster.owners("n");
  const frozen = cluster.attempt("increment", "n", { via: primary, delta: 1 });
  await freezeAfterRead(cluster, primary);
  await cluster.set("n", "0", { via: second });
  for (let i = 0; i < 5; i++) await cluster.increment("n", 1, { via: second });
  cluster.resume(primary);
  const { error } = await frozen;
  await cluster.settle();
  expect(await cluster.get("n")).toBe(error === undefined ? "6" : "5");
});

test("a touch that freezes does not bring a deleted value back", async () => {
  const cluster = await simulate({ nodes: 3, hintTtlMs: 0 });
  const [primary, second] = cluster.owners("k");
  await cluster.set("k", "old");
  const frozen = cluster.attempt("touch", "k", { via: primary, ttlMs: 60_000 });
  await freezeAfterRead(cluster, primary);
  await cluster.delete("k", { via: second });
  cluster.resume(primary);
  await frozen;
  await cluster.settle();
  expect(await cluster.getFromEveryNode("k")).toEqual([undefined, undefined, undefined]);
});

test("a counter under constant increments starts again after a clear", async () => {
  const cluster = await simulate({ nodes: 3 });
  await cluster.set("n", "1000");
  const [primary, second] = cluster.owners("n");
  let clearing = true;
  const count = async () => {
    while (clearing) await cluster.attempt("increment", "n", { via: primary, delta: 1 });
  };
  const counting = count();
  for (let i = 0; i < 5; i++) {
    await cluster.set("n", "1000");
    await cluster.clear({ via: second });
    expect(Number((await cluster.get("n")) ?? 0)).toBeLessThan(1_000);
  }
  clearing = false;
  await counting;
});

test("of two writes on one version, at most one wins when the link between two owners is cut", async () => {
  const cluster = await simulate({ nodes: 3 });
  const [a, b] = cluster.owners("k");
  cluster.cut(a, b);
  await cluster.get("k", { via: b });
  let winners = 0;
  for (let round = 0; round < 100; round++) {
    const { version } = await cluster.set("k", `base ${round}`, { via: b });
    await cluster.get("k", { via: a });
    const race = [a, b].map((via) =>
      cluster.attempt("set", "k", { via, value: `${via} ${round}`, ifVersion: version }),
    );
    const won = (await Promise.all(race)).findIndex((result) => result.applied);
    if (won < 0) continue;
    winners++;
    expect(await cluster.get("k", { via: a })).toBe(`${[a, b][won]} ${round}`);
  }
  expect(winners).toBeGreaterThan(50);
  expect(cluster.violations()).toEqual([]);
});
