import { expect, test } from "vitest";
import { simulate } from "../sim/simulate.js";

test.each([
  ["discard", undefined],
  ["keep", "v"],
] as const)(
  "with on-quorum-loss %s, a key that lost two owners at once reads %s",
  async (onQuorumLoss, value) => {
    const cluster = await simulate({ nodes: 3, onQuorumLoss });
    await cluster.set("k", "v", { consistency: "all" });
    cluster.crash("b");
    cluster.crash("c");
    const restarted = [cluster.start("b"), cluster.start("c")];
    await cluster.until(() => restarted.every(({ backend }) => backend.isReady()));
    expect(await cluster.getFromEveryNode("k")).toEqual([value, value, value]);
  },
);

test("default-ttl ends a write that gave no TTL, and no other", async () => {
  const cluster = await simulate({ nodes: 3, defaultTtlMs: 1_000 });
  await cluster.set("default", "v");
  await cluster.set("own", "v", { ttlMs: 60_000 });
  expect(await cluster.get("default")).toBe("v");
  await cluster.advance(1_500);
  expect([await cluster.get("default"), await cluster.get("own")]).toEqual([undefined, "v"]);
});
