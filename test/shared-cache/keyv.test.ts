import keyvTestSuite, { keyvIteratorTests } from "@keyv/test-suite";
import { createCache } from "cache-manager";
import Keyv from "keyv";
import * as vitest from "vitest";
import { connect } from "../../clients/typescript/src/index.js";
import { type KeyvCache, KeyvHyperCache } from "../../clients/typescript/src/keyv.js";
import { openCache } from "../../src/index.js";
import { collect } from "../conformance/target.js";
import { reserveNode, startServer } from "../support/processes.js";
import { hasRedis, startRedis } from "../support/redis.js";

const { afterAll, beforeEach, describe, expect, onTestFinished, test, vi } = vitest;

const timeoutMs = 30_000;
const node = await startServer();
const endpoints = [node.addresses.grpc];
const cache = await connect({ endpoints, timeoutMs });

afterAll(async () => {
  await cache.close();
  await node.kill();
});

function openKeyv(namespace: string, source = { endpoints }) {
  const keyv = new Keyv({ store: new KeyvHyperCache({ ...source, timeoutMs }), namespace });
  onTestFinished(() => keyv.disconnect());
  return keyv;
}

describe("@keyv/test-suite", () => {
  // The suite reads back what it gave a TTL of a second or three, and moves Keyv's clock to see it expire.
  // So that a slow moment cannot expire those first, that clock stands still and the node keeps them longer.
  class Unhurried extends KeyvHyperCache {
    override set(key: string, value: string, ttlMs?: number) {
      return super.set(key, value, ttlMs !== undefined && ttlMs >= 1_000 ? ttlMs + 60_000 : ttlMs);
    }
  }
  beforeEach(({ task }) => {
    // This case waits for Keyv's own clock, and uses no store.
    if (task.name.endsWith("undefined when expires")) return undefined;
    const now = vi.spyOn(Date, "now").mockReturnValue(Date.now());
    return () => now.mockRestore();
  });

  keyvTestSuite(vitest, Keyv, () => new Unhurried(cache));
  keyvIteratorTests(vitest, Keyv, () => new Unhurried(cache));
});

test("cache-manager works on it", async () => {
  const manager = createCache({ stores: [openKeyv("manager")], ttl: 3_600_000 });
  const load = vi.fn(() => ({ id: 7 }));
  expect([await manager.wrap("user", load), await manager.wrap("user", load)]).toEqual([
    { id: 7 },
    { id: 7 },
  ]);
  expect(load).toHaveBeenCalledTimes(1);
  expect((await cache.getItem("keyv/manager/manager:user"))!.ttlMs).toBeGreaterThan(3_000_000);

  await manager.mset([
    { key: "a", value: 0 },
    { key: "b", value: 2 },
  ]);
  expect(await manager.mget(["b", "absent", "a"])).toEqual([2, undefined, 0]);
  await manager.del("a");
  expect(await manager.get("a")).toBeUndefined();
  await manager.clear();
  expect(await collect(cache.scan({ prefix: "keyv/manager/" }))).toEqual([]);
});

test("clear reaches neither a namespace that starts alike nor the cluster's other keys", async () => {
  const [app, nested] = [openKeyv("app"), openKeyv("app/v2")];
  await Promise.all([app.set("k", 1), nested.set("k", 2), cache.set("app:k", "3")]);
  await app.clear();
  expect([await app.get("k"), await nested.get("k"), String(await cache.get("app:k"))]).toEqual([
    undefined,
    2,
    "3",
  ]);
});

describe("Keyvs that share a store", () => {
  const entriesOf = async (keyv: Keyv) => (await collect(keyv.iterator!(undefined))).sort();

  test.for([true, false])("are independent (useKeyPrefix: %s)", async (useKeyPrefix) => {
    const bind = Reflect.get(Function.prototype, "bind");
    const store = new KeyvHyperCache(cache);
    const namespaces = ["one", "one/two", "three"].map((name) => `${useKeyPrefix}-${name}`);
    const keyvs: Keyv[] = [];
    for (const namespace of namespaces) {
      keyvs.push(new Keyv({ store, namespace, useKeyPrefix }));
      expect(Reflect.get(Function.prototype, "bind")).toBe(bind);
      await keyvs.at(-1)!.set("k", namespace);
    }
    for (const cleared of keyvs) {
      expect(await Promise.all(keyvs.map(entriesOf))).toEqual(namespaces.map((name) => [["k", name]]));
      await cleared.clear();
      const left = await Promise.all(keyvs.map((keyv) => keyv.get("k")));
      expect(left).toEqual(keyvs.map((keyv) => (keyv === cleared ? undefined : keyv.namespace)));
      await cleared.set("k", cleared.namespace);
    }
  });

  test("read, replace and remove what release 0.1.0 stored in the last one's namespace", async () => {
    const store = new KeyvHyperCache(cache);
    const [first, last] = ["first", "last"].map((namespace) => new Keyv({ store, namespace }));
    const names = ["first/first:a", "last/first:b", "last/first:c", "last/first:d", "last/last:a"];
    await cache.setMany(names.map((name) => [`keyv/${name}`, '{"value":"old"}'] as const));
    expect(await first.get(["a", "b", "e"])).toEqual(["old", "old", undefined]);
    await Promise.all([first.set("b", "new"), first.delete("c")]);
    expect(Object.fromEntries(await entriesOf(first))).toEqual({ a: "old", b: "new", d: "old" });
    await first.clear();
    expect([await first.has("d"), await last.get("a")]).toEqual([false, "old"]);
  });
});

describe("an overwrite that is refused", () => {
  const LARGE = "x".repeat(20_000);

  async function expectMiss(source: KeyvCache, code: string, refuse: (keyv: Keyv) => Promise<boolean>) {
    onTestFinished(() => source.close());
    const keyv = new Keyv({ store: new KeyvHyperCache(source), namespace: "refused" });
    const onError = vi.fn();
    keyv.on("error", onError);
    expect([await keyv.set("k", "old"), await refuse(keyv), await keyv.get("k")]).toEqual([
      true,
      false,
      undefined,
    ]);
    expect(onError.mock.calls).toMatchObject([[{ code }]]);
    return keyv;
  }

  test("as too large leaves a miss, but does not undo a later write", async () => {
    const small = await connect({ endpoints, timeoutMs, maxValueBytes: 100 });
    const keyv = await expectMiss(small, "TOO_LARGE", (keyv) => keyv.set("k", LARGE));
    await Promise.all([keyv.set("k", LARGE), keyv.set("k", "later")]);
    expect(await keyv.get("k")).toBe("later");
  });

  test("for want of room, or for its TTL, leaves a miss", async () => {
    const open = () => openCache({ backend: "memory", maxBytes: 10_000 });
    await expectMiss(await open(), "NO_ROOM", (keyv) => keyv.set("k", LARGE));
    await expectMiss(await open(), "BAD_REQUEST", (keyv) => keyv.set("k", "new", -1));
  });

  test.skipIf(!hasRedis)("by a full Redis leaves a miss", async () => {
    const redis = await startRedis();
    onTestFinished(() => redis.stop());
    await expectMiss(
      await openCache<Buffer>({ backend: "redis", url: redis.url, timeoutMs }),
      "NO_ROOM",
      async (keyv) => {
        await redis.command("CONFIG", "SET", "maxmemory", 1);
        return keyv.set("k", "new");
      },
    );
  });
});

test("a cluster that is down is an error event, and the store connects once it is up", async () => {
  const late = await reserveNode();
  onTestFinished(() => late.kill());
  const keyv = openKeyv("late", { endpoints: [late.addresses.grpc] });
  const onError = vi.fn();
  keyv.on("error", onError);
  expect(await keyv.get("k")).toBeUndefined();
  expect(onError.mock.calls[0][0]).toMatchObject({ code: "UNAVAILABLE" });
  await late.spawn().ready();
  expect([await keyv.set("k", "v"), await keyv.get("k")]).toEqual([true, "v"]);
});
