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
