import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { connect } from "../../clients/typescript/src/index.js";
import { KeyvHyperCache } from "../../clients/typescript/src/keyv.js";
import { openCache } from "../../src/index.js";
import { expectRefusal } from "../conformance/target.js";
import { reserveNode } from "../support/processes.js";
import { hasRedis, startRedis } from "../support/redis.js";
import { closedLater, timeoutMs, untilBack, untilFailingFast } from "./failing-fast.js";

test("with requireReady off, a client opens before its cluster, fails fast, and then uses it", async () => {
  const node = await reserveNode();
  onTestFinished(() => node.kill());
  const options = { endpoints: [node.addresses.grpc], serializer: "text", timeoutMs } as const;
  await expectRefusal(connect(options), "UNAVAILABLE");
  await expectRefusal(connect({ ...options, requireReady: "no" as never }), "BAD_REQUEST", /requireReady/);
  const cache = await closedLater(connect({ ...options, requireReady: false, nearCache: true }));
  expect(cache.state).toBe("unavailable");
  await expectRefusal(cache.owners("k"), "UNAVAILABLE", /ECONNREFUSED/);
  await untilFailingFast(cache);
  node.spawn();
  await untilBack(cache);
});

describe.skipIf(!hasRedis)("a cache on Redis", () => {
  async function open() {
    const redis = await startRedis();
    onTestFinished(() => redis.stop());
    const onError = vi.fn();
    const options = { backend: "redis", url: redis.url, serializer: "text", timeoutMs, onError } as const;
    return { redis, onError, cache: await closedLater(openCache(options)) };
  }

  test("fails fast while it is frozen or gone, and comes back", async () => {
    const { redis, cache } = await open();
    redis.freeze();
    await untilFailingFast(cache);
    await redis.kill();
    await untilFailingFast(cache);
    await Promise.all([untilBack(cache), redis.restart()]);
  });

  test("that is full still gives the loader's value, and the other keys of a batch", async () => {
    const { redis, cache, onError } = await open();
    await cache.set("old", "v");
    await redis.command("CONFIG", "SET", "maxmemory", "1");
    expect(await cache.getOrLoad("k", () => "loaded")).toBe("loaded");
    expect(onError.mock.calls).toMatchObject([[{ code: "NO_ROOM" }, { key: "k" }]]);
    expect(
      await cache.setManySettled([{ key: "old", value: "w", ifAbsent: true }, ["new", "v"]]),
    ).toMatchObject([{ value: false }, { reason: { code: "NO_ROOM", outcome: "not-applied" } }]);
  });
});

test("a Keyv store whose cluster is silent from the start waits for it only once", async () => {
  let connections = 0;
  const silent = createServer((socket) => void (connections++, socket.on("error", () => undefined).resume()));
  await once(silent.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void silent.close());
  const endpoints = [`127.0.0.1:${(silent.address() as AddressInfo).port}`];
  const store = new KeyvHyperCache({ endpoints, timeoutMs: 200 });
  onTestFinished(() => store.disconnect());
  for (let call = 0; call < 10; call++) await expectRefusal(store.get("k"), "UNAVAILABLE");
  expect(connections).toBeLessThan(5);
});
