import { once } from "node:events";
import { expect, onTestFinished, test, vi } from "vitest";
import type { ConnectionChange, SharedCache } from "../../../clients/typescript/src/index.js";
import type { LocalCluster } from "../../support/processes.js";
import { PATIENTLY } from "../target.js";
import { expectOldValueToGo, nearCache, open, untilNear } from "./near-reads.js";

/** One key for each node to be the primary of, so that it does not matter which carries the watch. */
async function keysByPrimary(cache: SharedCache<string>, prefix: string): Promise<string[]> {
  const keys = new Map<string, string>();
  for (let index = 0; keys.size < 3; index++)
    keys.set((await cache.owners(prefix + index))[0], prefix + index);
  return [...keys.values()];
}

/** These take the cluster down, a step at a time. */
export function failingNodes(clusterOf: () => LocalCluster): void {
  test.each(["freeze", "kill"] as const)(
    "a near cache keeps its bound through a node's %s",
    async (fault) => {
      const cluster = clusterOf();
      const [node] = cluster.nodes;
      const writer = await open(cluster.endpoints);
      const reader = await open([node.addresses.grpc], { nearCache });
      const changes: ConnectionChange[] = [];
      reader.on("connection", (change) => changes.push(change));
      const keys = await keysByPrimary(writer, fault);
      await writer.setMany(keys.map((key) => [key, "old"]));
      for (const key of keys) await untilNear(reader, key, "old");

      await node[fault]();
      onTestFinished(() => node.resume());
      await Promise.all(
        keys.map((key) => writer.set(key, "new").then(() => expectOldValueToGo(reader, key))),
      );
      for (const key of keys) await untilNear(reader, key, "new");
      await expect
        .poll(() => changes, PATIENTLY)
        .toContainEqual(expect.objectContaining({ node: node.id, state: "down" }));
      await expect.poll(() => reader.state, PATIENTLY).toBe("ready");
    },
  );

  test("with the cluster gone, calls fail, the state says so, and getOrLoad still loads", async () => {
    const cluster = clusterOf();
    const onError = vi.fn();
    const cache = await open(cluster.endpoints, { onError });
    const changed = once(cache, "state");
    await cluster.close();
    expect(await changed).toEqual(["unavailable"]);
    const [read, loaded] = await Promise.allSettled([
      cache.get("k", { timeoutMs: 100 }),
      cache.getOrLoad("k", () => "loaded"),
    ]);
    expect(read).toMatchObject({ reason: { code: "UNAVAILABLE", outcome: "not-applied" } });
    expect(loaded).toMatchObject({ value: "loaded" });
    expect(onError.mock.calls).toMatchObject([[{ code: "UNAVAILABLE" }, { key: "k" }]]);
  });
}
