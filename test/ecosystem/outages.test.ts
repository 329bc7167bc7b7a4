import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { connect } from "../../clients/typescript/src/index.js";
import { openCache } from "../../src/index.js";
import { closedLater, timeoutMs, untilBack, untilFailingFast } from "../client/failing-fast.js";
import { expectRefusal, PATIENTLY, times } from "../conformance/target.js";
import { type LocalCluster, startCluster, startServer } from "../support/processes.js";
import { hasRedis, startRedis, startRedisCluster } from "../support/redis.js";

describe("a client of three nodes", () => {
  let cluster: LocalCluster;
  beforeAll(async () => void (cluster = await startCluster(3)));
  afterAll(() => cluster?.close());

  const open = () => closedLater(connect({ endpoints: cluster.endpoints, serializer: "text", timeoutMs }));

  test("fails fast while they are frozen, and comes back with its watch", async () => {
    const cache = await open();
    for (const node of cluster.nodes) node.freeze();
    await untilFailingFast(cache);
    await expectRefusal(cache.stats(), "UNAVAILABLE");
    const watch = cache.watch();
    for (const node of cluster.nodes) node.resume();
    await untilBack(cache);
    expect((await watch.next()).value).toMatchObject({ type: "reset" });
  });

  test("fails fast while the one that answers has no quorum, except for reads that need none", async () => {
    const cache = await open();
    await cache.set("kept", "v", { consistency: "all", timeoutMs: PATIENTLY.timeout });
    await Promise.all(cluster.nodes.slice(1).map((node) => node.kill()));
    await untilFailingFast(cache);
    expect(await cache.get("kept", { consistency: "one" })).toBe("v");
    expect(await cache.getManySettled(["a", "b"])).toMatchObject(
      times(2, () => ({ reason: { code: "UNAVAILABLE" } })),
    );
  });
});

describe.skipIf(!hasRedis)("with Redis behind it", () => {
  test("a client of a stateless node fails fast while Redis is frozen or gone, and comes back", async () => {
    const redis = await startRedis();
    onTestFinished(() => redis.stop());
    const node = await startServer({ backend: "redis", "redis-url": redis.url });
    onTestFinished(() => node.kill());
    const cache = await closedLater(
      connect({ endpoints: [node.addresses.grpc], serializer: "text", timeoutMs }),
    );
    redis.freeze();
    await untilFailingFast(cache);
    await redis.kill();
    await untilFailingFast(cache);
    await Promise.all([untilBack(cache), redis.restart()]);
  });

  test("a cache on a Redis cluster fails fast while that is frozen, and comes back", async () => {
    const redis = await startRedisCluster({ replicas: false });
    onTestFinished(() => redis.stop());
    const cache = await closedLater(
      openCache({ backend: "redis-cluster", url: redis.url, serializer: "text", timeoutMs }),
    );
    for (const server of redis.masters) server.freeze();
    await untilFailingFast(cache);
    for (const server of redis.masters) server.thaw();
    await untilBack(cache);
  });
});

test.skipIf(!hasRedis)(
  "after a suspension that stopped its clock, a caller does not go by the outage before it",
  async () => {
    const [node, redis] = await Promise.all([startServer(), startRedis()]);
    onTestFinished(async () => void (await Promise.all([node.kill(), redis.stop()])));
    const options = { serializer: "text", timeoutMs } as const;
    const caches = await Promise.all([
      closedLater(connect({ ...options, endpoints: [node.addresses.grpc] })),
      closedLater(openCache({ ...options, backend: "redis", url: redis.url })),
    ]);
    const suspend = () => {
      const stoppedAtMs = performance.now();
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2 * timeoutMs);
      lostMs += performance.now() - stoppedAtMs;
    };
    let lostMs = 0;
    const realNow = performance.now.bind(performance);
    const clock = vi.spyOn(performance, "now").mockImplementation(() => realNow() - lostMs);
    onTestFinished(() => clock.mockRestore());
    const count = () => Promise.all(caches.map((cache) => cache.increment("visits")));

    suspend();
    expect(await count()).toEqual([1, 1]);
    node.freeze();
    redis.freeze();
    await Promise.all(caches.map(untilFailingFast));
    node.resume();
    redis.thaw();
    suspend();
    expect(await count()).toEqual([2, 2]);
  },
);
