import { expect, test } from "vitest";
import { simulate } from "./simulate.js";
import { seedsOf } from "./stage.js";

const WINDOW_MS = 15_000;

/** For each event: how long until every node knew, and the membership messages of the average and the busiest node. */
async function measure(nodes: number) {
  const cluster = await simulate({
    nodes,
    seeds: seedsOf(["a", "b", "c"]),
    virtualNodes: 2,
    repairIntervalMs: 0,
  });
  // Until the news of the formation has died down.
  await cluster.until(() => cluster.world.up().every(({ context }) => !context.view.roster.hasRumours()));

  async function during(event: () => Promise<void>) {
    const sent = (name: string) => cluster.node(name).context.counters.gossipMessages;
    const before = new Map(cluster.names.map((name) => [name, sent(name)]));
    const startMs = cluster.nowMs;
    await event();
    const tookMs = cluster.nowMs - startMs;
    await cluster.advance(WINDOW_MS - tookMs);
    const counts = [...before].map(([name, count]) => sent(name) - count);
    return { tookMs, mean: counts.reduce((a, b) => a + b) / counts.length, most: Math.max(...counts) };
  }

  const idle = await during(() => Promise.resolve());
  const join = await during(async () => {
    cluster.start("newcomer");
    await cluster.settle(WINDOW_MS);
  });
  const crash = await during(async () => {
    cluster.crash("e", { vanish: true });
    const knows = (name: string) => cluster.node(name).context.view.roster.records.get("e")!.state === "dead";
    await cluster.until(() => cluster.names.every(knows), WINDOW_MS);
  });
  const deadTo = (name: string) =>
    cluster
      .node(name)
      .backend.topology()
      .members.filter(({ state }) => state !== "alive");
  for (const name of cluster.names) expect(deadTo(name)).toMatchObject([{ id: "e" }]);
  return { idle, join, crash };
}

test(
  "100 nodes learn of a join and a crash, with messages that grow like the logarithm",
  { timeout: 240_000 },
  async () => {
    const [small, large] = [await measure(10), await measure(100)];

    for (const event of ["idle", "join", "crash"] as const) {
      expect(large[event].mean / small[event].mean, event).toBeLessThanOrEqual(Math.log(100) / Math.log(10));
    }
    expect(large.crash.most / small.crash.most).toBeLessThanOrEqual(Math.log(100) / Math.log(10));
    // The one node that proposes a layout asks and tells every voter: three messages each, for a move's start and its end.
    expect(large.join.most).toBeLessThan(6 * 100 + 2 * large.join.mean);
  },
);
