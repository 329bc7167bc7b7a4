import { describe, expect, test } from "vitest";
import { type MutationName, MUTATIONS } from "./mutations.js";
import { type SimulatedCluster, simulate } from "./simulate.js";

/** Each ends in a read that is right only because of one mechanism. */
const STORIES = {
  async floors(cluster) {
    await cluster.set("k", "old", { consistency: "all" });
    cluster.isolate("c");
    await cluster.delete("k");
    await cluster.until(() => !cluster.copyOn("a", "k") && !cluster.copyOn("b", "k"));
    await cluster.heal();
    cluster.isolate("a");
    await cluster.get("k", { via: "c" });
  },

  async "stamping-again"(cluster) {
    const [behind, ahead] = cluster.owners("k");
    cluster.cut(behind, ahead);
    await cluster.get("k", { via: ahead });
    cluster.leap(ahead, 2_000);
    await cluster.set("k", "old", { via: ahead });
    await cluster.set("k", "new", { via: behind });
    await cluster.get("k", { via: ahead });
  },

  async "copying-before-serving"(cluster) {
    await cluster.set("k", "old", { consistency: "all" });
    cluster.isolate("c");
    await cluster.set("k", "new");
    await cluster.heal();
    await cluster.restart("b");
    cluster.isolate("a");
    await cluster.get("k", { via: "c" });
  },

  async "layout-digest"(cluster) {
    const keys = Array.from({ length: 40 }, (_, i) => `k${i}`);
    await Promise.all(keys.map((key) => cluster.set(key, "old", { consistency: "all" })));
    // c agrees that d may join, and hears no more of it. d copies its partitions, but cannot say so yet.
    const agreement = cluster.node("c").backend["engine"].membership["agreement"];
    cluster.world.onSend = (topic) => {
      if (agreement.isUndecided) cluster.cutGossip("c", true);
      if (topic === "list") cluster.cutGossip("d", true);
    };
    const { backend } = cluster.start("d");
    await cluster.until(() => backend.admin.progress().waitingFor === "the move of partitions to end");
    cluster.world.onSend = undefined;
    const key = keys.find((key) => {
      const { current, next } = cluster
        .node("a")
        .context.ownership.of(cluster.world.hasher(key) >>> 20).group;
      return current[0] === "c" && !next.includes("b");
    })!;
    cluster.cut("c", "a");
    await cluster.attempt("set", key, { value: "new", via: "c" });
    cluster.cutGossip("d", false);
    await cluster.until(() => backend.isReady());
    cluster.isolate("c");
    await cluster.get(key, { via: "d" });
  },

  async "pending-owners"(cluster) {
    const keys = Array.from({ length: 40 }, (_, i) => `k${i}`);
    await Promise.all(keys.map((key) => cluster.set(key, "old", { consistency: "all" })));
    // When d has copied its partitions, a is about to end the move. It is cut off, and misses a write.
    const { backend } = cluster.start("d");
    cluster.world.onSend = (topic) => {
      if (topic === "prepare" && backend.admin.metrics().transferPartitions > 0) cluster.isolate("a");
    };
    await cluster.until(() => cluster.world.network.isCut("a", "b"));
    cluster.world.onSend = undefined;
    const { ownership } = cluster.node("b").context;
    const key = keys.find((key) => {
      const { current, next } = ownership.of(cluster.world.hasher(key) >>> 20).group;
      return current[0] !== "a" && next.toSorted().join() === "a,b,d";
    })!;
    await cluster.set(key, "new", { via: "b" });
    await cluster.heal();
    cluster.isolate("b");
    await cluster.get(key, { via: "d" });
  },
} satisfies Partial<Record<MutationName, (cluster: SimulatedCluster) => Promise<void>>>;

describe.each(Object.keys(STORIES) as (keyof typeof STORIES)[])("%s", (name) => {
  async function violations(): Promise<string[]> {
    const cluster = await simulate({ nodes: 3, hintTtlMs: 0, repairIntervalMs: 0, tombstoneTtlMs: 1_000 });
    await STORIES[name](cluster);
    return cluster.violations();
  }

  test("keeps a read from being stale", async () => {
    expect(await violations()).toEqual([]);
  });

  test("cannot be taken out without the checker noticing", async ({ onTestFinished }) => {
    onTestFinished(MUTATIONS[name]());
    expect(await violations()).toContainEqual(
      expect.stringContaining("never stale: the value had been replaced"),
    );
  });
});
