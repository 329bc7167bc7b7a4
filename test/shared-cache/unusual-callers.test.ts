import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { openCache, type OpenCacheOptions, type SharedCache } from "../../src/index.js";
import { MIB } from "../../src/model/limits.js";
import { splitAddress } from "../../src/rpc/link.js";
import { collect, TIMEOUT_MS } from "../conformance/target.js";
import { startRelay } from "../redis/relay.js";
import { type LocalNode, startServer } from "../support/processes.js";
import { hasRedis, type RedisServer, startRedis } from "../support/redis.js";

const NETWORKED = hasRedis ? (["remote", "redis"] as const) : (["remote"] as const);
const BACKENDS = [...NETWORKED, "memory"] as const;
type BackendName = (typeof BACKENDS)[number];

let node: LocalNode;
let redis: RedisServer | undefined;
beforeAll(
  async () => void ([node, redis] = await Promise.all([startServer(), hasRedis ? startRedis() : undefined])),
);
afterAll(() => Promise.all([node?.kill(), redis?.stop()]));

const addressOf = (backend: BackendName) =>
  backend === "redis" ? `127.0.0.1:${redis!.port}` : node.addresses.grpc;

async function open(backend: BackendName, options = {}, address = addressOf(backend)) {
  const where = { remote: { endpoints: [address] }, redis: { url: `redis://${address}` }, memory: {} }[
    backend
  ];
  const all = { backend, ...where, serializer: "text", timeoutMs: TIMEOUT_MS, ...options };
  const cache = await openCache(all as OpenCacheOptions<string>);
  onTestFinished(() => cache.close());
  return cache;
}

const block = (ms: number) => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
const outcomeOf = (call: Promise<unknown>) => call.catch((error: Error) => error.message);

describe("a caller that is blocked", () => {
  test("for longer than its timeout gets its replies, however far each call had come", async () => {
    const timeoutMs = 1_500;
    const stages = ["sent", "encoded", "made"];
    const caches = await Promise.all(stages.map(() => Promise.all(BACKENDS.map((name) => open(name)))));
    const callAt = (stage: number) =>
      caches[stage].map((cache) => {
        const key = `blocked:${stages[stage]}`;
        const calls = [
          cache.increment(key, 1, { timeoutMs }),
          cache.get(key, { timeoutMs }),
          cache.getMany([key], { timeoutMs }),
          cache
            .getOrLoad(`${key}:loaded`, () => "loaded", { timeoutMs })
            .then(() => cache.get(`${key}:loaded`)),
          collect(cache.scan({ prefix: "none", timeoutMs })),
          cache.clear({ prefix: "none", timeoutMs }),
        ];
        return Promise.all(calls.map(outcomeOf));
      });
    const calls = callAt(0);
    for (let turn = 0; turn < 2; turn++) await new Promise(setImmediate);
    calls.push(...callAt(1));
    await new Promise((resolve) => process.nextTick(resolve));
    calls.push(...callAt(2));
    block(timeoutMs + 300);
    expect(await Promise.all(calls)).toEqual(calls.map(() => [1, "1", ["1"], "loaded", [], undefined]));
  });

  test("does not trust a link that was cut, or went dead, meanwhile", async () => {
    const paths = await Promise.all(
      NETWORKED.flatMap((backend) =>
        (["cut", "forget"] as const).map(async (fault) => {
          const relay = await startRelay(splitAddress(addressOf(backend)).port);
          const cache = await open(backend, {}, relay.address);
          // A caller that works one call at a time has its next call sent at once.
          await cache.get(fault);
          return { fault, relay, cache };
        }),
      ),
    );
    block(500);
    const counts = paths.map(
      ({ fault, relay, cache }) => (relay[fault](), outcomeOf(cache.increment(fault))),
    );
    expect(await Promise.all(counts)).toEqual(paths.map(() => 1));
  });
});

test.each(NETWORKED)(
  "on %s, a lease that arrives after its caller has timed out is given up",
  async (backend) => {
    const relay = await startRelay(splitAddress(addressOf(backend)).port);
    const [slow, other] = await Promise.all([open(backend, {}, relay.address), open(backend)]);
    const letThrough = relay.delayReplies();
    expect(await slow.getOrLoad("unwanted", () => "uncached", { leaseMs: 600_000, timeoutMs: 200 })).toBe(
      "uncached",
    );
    letThrough();
    expect(await other.getOrLoad("unwanted", () => "next", { leaseMs: 600_000 })).toBe("next");
  },
);

describe.each(BACKENDS)("with fake timers, %s", (backend) => {
  afterEach(() => void vi.useRealTimers());

  async function useEveryCall(cache: SharedCache<string>, p: string) {
    const watch = cache.watch({ prefix: p });
    expect((await watch.next()).value).toMatchObject({ type: "reset" });
    const large = "x".repeat(MIB);
    await cache.setMany([1, 2, 3].map((n) => [p + n, large]));
    await vi.advanceTimersByTimeAsync(600_000);
    expect((await watch.next()).value).toMatchObject({ type: "set" });
    await watch.return!();
    expect((await cache.get(`${p}1`))?.length).toBe(MIB);
    void cache.getOrLoad(`${p}loaded`, () => new Promise<string>(() => undefined), { leaseMs: 20 });
    expect(await cache.getOrLoad(`${p}loaded`, () => "second")).toBe("second");
    expect(await collect(cache.scan({ prefix: p }))).toHaveLength(4);
    await cache.clear({ prefix: p });
    expect([await cache.increment(p), cache.state]).toEqual([1, "ready"]);
    await cache.stats();
  }

  test.each(["before", "after"])(
    "works when they are switched on %s opening, and once they are gone",
    async (when) => {
      if (when === "before") vi.useFakeTimers();
      const cache = await open(backend);
      if (when === "after") vi.useFakeTimers();
      await useEveryCall(cache, `fake:${when}:`);
      expect(vi.getTimerCount()).toBe(0);
      vi.useRealTimers();
      expect(await cache.increment(`fake:${when}:`)).toBe(2);
    },
  );
});
