/** Nothing has failed, so no call may. */
import { expect, test } from "vitest";
import { leafOf } from "../../src/ring/partition.js";
import { checkNoError } from "../checkers/no-outage.js";
import { checkedCluster, keyWhere } from "./story.js";

test.each(["lru", "random", "tinylfu"])(
  "increments succeed while %s evicts their neighbours",
  async (eviction) => {
    const cluster = await checkedCluster({ nodes: 3, capacity: 8, eviction });
    // In six leaves, so that nearly every write has an eviction from its own leaf beside it.
    const keys: string[] = [];
    for (let i = 0; keys.length < 60; i++) if (leafOf(cluster.world.hasher(`k${i}`)) < 6) keys.push(`k${i}`);
    const work = async (key: string, i: number) => {
      for (let round = 0; round < 10; round++) {
        await cluster.attempt(i % 2 === 0 ? "increment" : "set", key, {
          delta: 1,
          value: `${round}`,
          consistency: i % 3 === 0 ? "all" : "quorum",
        });
      }
    };
    await Promise.all(keys.map(work));
    expect(checkNoError(cluster.history)).toEqual([]);
    expect(cluster.node("a").context.store.stats().evictions).toBeGreaterThan(200);
  },
);

test.each([
  { via: "a", pauseMs: 600 },
  { via: "a", pauseMs: 3_000 },
  { via: "d", pauseMs: 1_700 },
  { via: undefined, pauseMs: 1_700 },
])("calls through $via wait while both other owners pause for $pauseMs ms", async ({ via, pauseMs }) => {
  const cluster = await checkedCluster({ nodes: 4 });
  const key = (prefix: string) => prefix + keyWhere((key) => cluster.owners(prefix + key).join() === "a,b,c");
  await cluster.set(key("read"), "v");
  for (const name of ["b", "c"]) cluster.pause(name);
  const calls = (round: number) =>
    Promise.all([
      cluster.get(key("read"), { via }),
      cluster.set(key("write"), `${round}`, { via }),
      cluster.increment(key(`count${round}`), 1, { via }),
      cluster.scan({ via: "a", prefix: "read" }),
    ]);
  const rounds = [calls(0), cluster.advance(pauseMs - 50).then(() => calls(1))];
  await cluster.advance(pauseMs);
  for (const name of ["b", "c"]) cluster.resume(name);
  for (const results of await Promise.all(rounds)) expect(results).toMatchObject(["v", {}, 1, [key("read")]]);
});

test("a call is refused at once when the other owners' processes have ended", async () => {
  const cluster = await checkedCluster({ nodes: 3 });
  await cluster.set("k", "v", { via: "a" });
  for (const name of ["b", "c"]) cluster.crash(name);
  const startMs = cluster.nowMs;
  await expect(cluster.get("k", { via: "a" })).rejects.toMatchObject({ code: "UNAVAILABLE" });
  expect(cluster.nowMs - startMs).toBeLessThan(100);
});

test("a call that waits for paused owners in vain ends in UNAVAILABLE", async () => {
  const cluster = await checkedCluster({ nodes: 3 });
  const key = keyWhere((key) => cluster.owners(key)[0] === "a");
  for (const name of ["b", "c"]) cluster.pause(name);
  await expect(cluster.get(key, { via: "a" })).rejects.toMatchObject({ code: "UNAVAILABLE" });
});

test("a cluster that was suspended as a whole answers its first call, and has every key", async () => {
  const cluster = await checkedCluster({ nodes: 3 });
  await cluster.set("k", "v");
  for (const name of cluster.names) cluster.pause(name);
  await cluster.advance(300_000);
  const read = cluster.get("k", { via: "a" });
  for (const name of cluster.names) cluster.resume(name);
  expect(await read).toBe("v");
});
