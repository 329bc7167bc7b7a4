import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { connect } from "../../clients/typescript/src/index.js";
import { KIB, MIB } from "../../src/model/limits.js";
import { eventually } from "../support/eventually.js";
import { type LocalCluster, startCluster } from "../support/processes.js";
import { hasTool } from "../support/tools.js";
import { type ProxyName, startProxy } from "./proxy.js";

const withDefaultLimit = (block: string) => block.replace("client_max_body_size 0;", "");

describe.skipIf(!hasTool("nginx") || !hasTool("haproxy"))("three nodes behind a proxy", () => {
  let cluster: LocalCluster;
  beforeAll(async () => void (cluster = await startCluster(3, { "max-value-size": "4MiB" })));
  afterAll(() => cluster?.close());

  async function open(endpoints: string[], directRouting = false) {
    const cache = await connect({ endpoints, directRouting, serializer: "text", timeoutMs: 30_000 });
    onTestFinished(() => cache.close());
    const changes: string[] = [];
    cache.on("connection", ({ address, state }) => changes.push(`${address} ${state}`));
    return { cache, changes };
  }

  test.each<[ProxyName, string, typeof withDefaultLimit?]>([
    ["nginx", "the manual's settings", undefined],
    ["nginx", "its default limit", withDefaultLimit],
    ["haproxy", "the manual's settings", undefined],
  ])("a load through %s, with %s and reloads, has no error", async (name, settings, edit) => {
    const proxy = await startProxy(name, cluster.endpoints, edit);
    const { cache, changes } = await open([proxy.address]);
    const prefix = `${name} ${settings}:`;
    await cache.watch({ prefix: "quiet" }).next();
    const errors: unknown[] = [];
    let rounds = 0;
    let isOver = false;
    const callers = Array.from({ length: 32 }, async (_, caller) => {
      const key = prefix + caller;
      for (let count = 1; !isOver; count++, rounds++) {
        const value = String(count).padEnd(KIB);
        const inOrder = [
          cache.set(key, "old"),
          cache.set(key, value),
          cache.get(key),
          cache.increment(`${key}#`),
        ];
        expect(await Promise.all(inOrder)).toEqual([true, true, value, count]);
      }
    }).map((caller) => caller.catch((error) => errors.push(error)));

    for (let reloads = 0; reloads <= 2 && errors.length === 0; reloads++) {
      if (reloads > 0) await proxy.reload();
      const goal = rounds + (1.2 * MIB) / KIB;
      await eventually(() => expect(errors.length > 0 || rounds > goal).toBe(true));
    }
    isOver = true;
    await Promise.all(callers);
    expect([errors, changes]).toEqual([[], []]);
  });

  test("a value over nginx's limit fails alone, and says why; the manual's settings let it through", async () => {
    const large = "x".repeat(2 * MIB);
    const limited = await startProxy("nginx", cluster.endpoints, withDefaultLimit);
    const { cache } = await open([limited.address]);
    const calls = [cache.increment("beside"), cache.set("large", large), cache.increment("beside")];
    expect(await Promise.allSettled(calls)).toMatchObject([
      { value: 1 },
      { reason: { code: "TOO_LARGE", message: expect.stringContaining("client_max_body_size") } },
      { value: 2 },
    ]);

    const unlimited = await open([(await startProxy("nginx", cluster.endpoints)).address]);
    expect(await unlimited.cache.set("large", large)).toBe(true);
    expect((await cache.get("large"))?.length).toBe(large.length);
  });

  test("a client that was not told of nginx notices it", async () => {
    const { cache, changes } = await open(
      [(await startProxy("nginx", cluster.endpoints, withDefaultLimit)).address],
      true,
    );
    const keys = Array.from({ length: 900 }, (_, n) => `untold:${n}`);
    const calls = keys.flatMap((key) => [cache.set(key, "x".repeat(8 * KIB)), cache.increment(`${key}#`)]);
    expect(await Promise.all(calls)).toEqual(keys.flatMap(() => [true, 1]));
    expect(changes.filter((change) => change.endsWith("down"))).toEqual([]);
  });

  test("an idle client outlasts haproxy's timeouts, and keeps its watch", async () => {
    const proxy = await startProxy("haproxy", cluster.endpoints, (block) => block.replaceAll("50s", "10s"));
    const { cache, changes } = await open([proxy.address]);
    const watch = cache.watch({ prefix: "idle" });
    expect((await watch.next()).value).toMatchObject({ type: "reset" });
    await sleep(12_000);
    await cache.set("idle", "");
    expect((await watch.next()).value).toMatchObject({ type: "set" });
    expect(changes).toEqual([]);
  });

  test.each<[ProxyName, string, typeof withDefaultLimit?]>([
    ["nginx", "call", undefined],
    ["haproxy", "call", undefined],
    ["haproxy", "connection", (block) => block.replace("mode http", "mode tcp").replaceAll(" proto h2", "")],
  ])("statistics count each node once when %s picks a node for each %s", async (name, _, edit) => {
    const { address } = await startProxy(name, cluster.endpoints, edit);
    const [direct, ...proxied] = await Promise.all([
      open(cluster.endpoints, true),
      open([address]),
      open([address], true),
    ]);
    await direct.cache.getMany(Array.from({ length: 100 }, (_, n) => `absent:${n}`));
    const { misses } = await direct.cache.stats();
    expect(misses).toBeGreaterThanOrEqual(100);
    for (const { cache } of [...proxied, ...proxied]) expect(await cache.stats()).toMatchObject({ misses });
    expect(proxied[0].changes).toEqual([]);
  });
});
