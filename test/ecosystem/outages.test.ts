import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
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
