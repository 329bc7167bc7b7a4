import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { expect, onTestFinished, test, vi } from "vitest";
import { BackendRegistry, openCache } from "../../src/index.js";
import { expectRefusal, times } from "../conformance/target.js";
import { freeAddress } from "../support/ports.js";
import { hit, PuppetBackend } from "./puppet-backend.js";

test("a registry takes the user's own backend, which gets its options and is closed with the cache", async () => {
  const backend = new PuppetBackend();
  backend.reflex = () => hit("[1]");
  const factory = vi.fn(() => backend);
  const backends = new BackendRegistry().register("puppet", factory);
  const cache = await openCache({
    backend: "puppet",
    backends,
    strings: 4,
    serializer: "json",
    timeoutMs: 50,
  });
  expect(factory.mock.calls).toEqual([[{ strings: 4, timeoutMs: 50 }]]);
  expect(await cache.get("k")).toEqual([1]);
  await cache.close();
  expect(backend.closed).toBe(true);
  expect(new BackendRegistry().names()).toEqual(["memory", "redis", "redis-cluster", "remote"]);
});

test("the memory backend takes a policy, limits and a default TTL", async () => {
  const cache = await openCache({ backend: "memory", policy: "LRU", capacity: 3, defaultTtlMs: 3_600_000 });
  onTestFinished(() => cache.close());
  await cache.setMany(times(5, (index) => [`${index}`, "v"]));
  const items = await cache.list();
  expect(items.map(({ key, ttlMs }) => [key, ttlMs > 0])).toEqual(["2", "3", "4"].map((key) => [key, true]));
  expect(await cache.stats()).toMatchObject({ entries: 3, evictions: 2, capacity: 3 });
});

test("what cannot be opened says why", async () => {
  const address = await freeAddress();
  const backends = new BackendRegistry().register("empty", () => undefined as never);
  for (const [options, code, message] of [
    [undefined, "BAD_REQUEST", /needs \{ backend \}/],
    [{ backend: "memcached" }, "BAD_REQUEST", /one of memory, redis/],
    [{ backend: "cluster" }, "BAD_REQUEST", /startNode/],
    [{ backend: "memory", backends: {} }, "BAD_REQUEST", /BackendRegistry/],
    [{ backend: "empty", backends }, "BAD_REQUEST", /did not return a backend/],
    [{ backend: "memory", url: `redis://${address}` }, "BAD_REQUEST", /unknown memory backend option "url"/],
    [{ backend: "memory", policy: "best" }, "BAD_REQUEST", /lru/],
    [{ backend: "memory", capacity: -1 }, "BAD_REQUEST", /capacity/],
    [{ backend: "redis", url: `redis://${address}`, capacity: 5 }, "UNSUPPORTED", /maxmemory/],
    [{ backend: "redis", url: `redis://${address}` }, "UNAVAILABLE", new RegExp(address)],
    [{ backend: "remote", endpoint: address }, "BAD_REQUEST", /unknown remote backend option "endpoint"/],
    [{ backend: "remote", endpoints: [address] }, "UNAVAILABLE", new RegExp(address)],
  ] as const) {
    await expectRefusal(openCache(options as never), code, message);
  }
});

test("a backend's library loads only when it is opened, and a memory cache lets the process end", async () => {
  const script = `
    import { createRequire } from "node:module";
    import { openCache } from "hypercache";
    const files = () => Object.keys(createRequire(import.meta.url).cache).join();
    const report = () => console.log(["@grpc", "@redis"].filter((name) => files().includes(name)).join("+"));
    const address = process.argv[1];
    const cache = await openCache({ backend: "memory" });
    await cache.set("k", "v", { ttlMs: 20 });
    for await (const { type } of cache.watch()) if (type === "expire" || !(await cache.has("k"))) break;
    report();
    await openCache({ backend: "redis", url: "redis://" + address }).catch(report);
    await openCache({ backend: "remote", endpoints: [address] }).catch(report);
  `;
  const args = ["--input-type=module", "--eval", script, await freeAddress()];
  const { stdout } = await promisify(execFile)(process.execPath, args, { timeout: 50_000, env: {} });
  expect(stdout.split("\n")).toEqual(["", "@redis", "@grpc+@redis", ""]);
});
