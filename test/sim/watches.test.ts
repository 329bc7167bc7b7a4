import { expect, test } from "vitest";
import { simulate } from "./simulate.js";

test.each([1, 3])(
  "on %i nodes, a write that expires at once is reported, and then its expiry",
  async (nodes) => {
    const cluster = await simulate({ nodes });
    const log = cluster.watch("");
    await cluster.until(() => log.events.length > 0);
    const [primary] = cluster.owners("k");
    // Time passes between the stamp and the store, as it does on a real clock.
    const { store } = cluster.node(primary).context;
    const put = store.put.bind(store);
    store.put = (entry) => {
      cluster.leap(primary, 2);
      return put(entry);
    };
    await cluster.set("k", "v", { ttlMs: 1 });
    await cluster.advance(1_000);
    expect(log.events.filter(({ key }) => key === "k").map(({ type }) => type)).toEqual(["set", "expire"]);
  },
);

test("a primary that missed a later write does not report the earlier one's expiry after it", async () => {
  const cluster = await simulate({ nodes: 3, hintTtlMs: 0, repairIntervalMs: 0 });
  const [primary, second, third] = cluster.owners("k");
  const log = cluster.watch("", { via: third });
  await cluster.set("k", "old", { ttlMs: 3_000 });
  cluster.cut(primary, second);
  const { version } = await cluster.set("k", "new", { via: second });
  await cluster.advance(4_000);
  const events = log.events.filter(({ type }) => type !== "heartbeat");
  expect(events.slice(-2)).toMatchObject([{ type: "set", version }, { type: "reset" }]);
});
