import { once } from "node:events";
import { connect as dial, createServer, type Socket } from "node:net";
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { connect, type ConnectionChange, type SharedCache } from "../../clients/typescript/src/index.js";
import { startNode } from "../../src/index.js";
import { SILENT_LOG } from "../../src/model/environment.js";
import { PATIENTLY } from "../conformance/target.js";
import { freePort } from "../support/ports.js";
import { type LocalCluster, startCluster } from "../support/processes.js";

const MAX_STALE_MS = 2_000;
/** So long that only the watch, or its absence, can end a copy. */
const nearCache = { maxStaleMs: MAX_STALE_MS, ttlMs: 3_600_000 };

async function open(endpoints: string[], options = {}): Promise<SharedCache<string>> {
  const cache = await connect({ endpoints, serializer: "text", ...options });
  onTestFinished(() => cache.close());
  return cache;
}

/** Reads the key until the near cache itself answers with this value. */
async function untilNear(reader: SharedCache<string>, key: string, value: string): Promise<void> {
  const hits = async () => (await reader.stats()).nearCache!.hits;
  await vi.waitFor(async () => {
    const before = await hits();
    expect(await reader.get(key)).toBe(value);
    expect(await hits()).toBe(before + 1);
  }, PATIENTLY);
}

/** Call it once the key has been overwritten. An error is not a stale read. */
async function expectOldValueToGo(reader: SharedCache<string>, key: string): Promise<void> {
  const writtenAtMs = performance.now();
  let lastServedAtMs = writtenAtMs;
  await vi.waitFor(async () => {
    const askedAtMs = performance.now();
    const value = await reader.get(key, { timeoutMs: 200 }).catch(() => "an error");
    if (value === "old") lastServedAtMs = askedAtMs;
    expect(value).not.toBe("old");
  }, PATIENTLY);
  expect(lastServedAtMs - writtenAtMs).toBeLessThan(MAX_STALE_MS);
}

describe("on three nodes", () => {
  let cluster: LocalCluster;

  beforeAll(async () => void (cluster = await startCluster(3)));
  afterAll(() => cluster?.close());

  const nodeOf = (id: string) => cluster.nodes.find((node) => node.id === id)!;

  /** One key for each node to be the primary of, so that it does not matter which carries the watch. */
  async function keysByPrimary(cache: SharedCache<string>, prefix: string): Promise<string[]> {
    const keys = new Map<string, string>();
    for (let index = 0; keys.size < 3; index++)
      keys.set((await cache.owners(prefix + index))[0], prefix + index);
    return [...keys.values()];
  }

  test("a write that failed, but that reads can see, reaches a near cache", async () => {
    const writer = await open(cluster.endpoints);
    const [primary, , last] = (await writer.owners("doubtful")).map(nodeOf);
    const reader = await open([primary.addresses.grpc], { nearCache });
    await writer.set("doubtful", "old");
    last.freeze();
    onTestFinished(() => last.resume());
    await untilNear(reader, "doubtful", "old");
    await expect(writer.set("doubtful", "new", { consistency: "all", timeoutMs: 300 })).rejects.toThrow();
    const current = await writer.get("doubtful");
    await expect.poll(() => reader.get("doubtful"), PATIENTLY).toBe(current);
  });

  test.each(["freeze", "kill"] as const)(
    "a near cache keeps its bound through a node's %s",
    async (fault) => {
      const [node] = cluster.nodes;
      const writer = await open(cluster.endpoints, { timeoutMs: 30_000 });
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
      expect(changes).toContainEqual(expect.objectContaining({ node: node.id, state: "down" }));
      expect(reader.state).toBe("ready");
    },
  );

  test("with the cluster gone, calls fail, the state says so, and getOrLoad still loads", async () => {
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
});

/** Stands at the address that a node advertises. While it is mute, bytes vanish and no socket closes. */
async function startLink(host: string, port: number) {
  const sockets: Socket[] = [];
  const link = { mute: false };
  const server = createServer((near) => {
    const far = dial(port, "127.0.0.1");
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.push(from.on("error", () => undefined).on("data", (chunk) => link.mute || to.write(chunk)));
    }
  });
  await once(server.listen(port, host), "listening");
  const cut = () => sockets.splice(0).forEach((socket) => socket.destroy());
  onTestFinished(() => void (cut(), server.close()));
  return Object.assign(link, { cut });
}

test("a near cache keeps its bound when its link goes silent, and recovers with it", async () => {
  const [host, port] = ["127.0.0.2", await freePort()];
  const link = await startLink(host, port);
  const node = await startNode({
    ...{ grpcAddr: `127.0.0.1:${port}`, distAddr: "127.0.0.1:0", apiAddr: "off", mgmtAddr: "off" },
    advertiseHost: host,
    log: SILENT_LOG,
  });
  onTestFinished(() => node.close({ drain: false }));
  const reader = await open([`${host}:${port}`], { nearCache });
  await node.cache.set("k", "old");
  await untilNear(reader, "k", "old");

  link.mute = true;
  await node.cache.set("k", "new");
  await expectOldValueToGo(reader, "k");
  link.mute = false;
  link.cut();
  await untilNear(reader, "k", "new");
});
