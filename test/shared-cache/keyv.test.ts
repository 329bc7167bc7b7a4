import keyvTestSuite, { keyvIteratorTests } from "@keyv/test-suite";
import { createCache } from "cache-manager";
import Keyv from "keyv";
import * as vitest from "vitest";
import { connect } from "../../clients/typescript/src/index.js";
import { KeyvHyperCache } from "../../clients/typescript/src/keyv.js";
import { collect } from "../conformance/target.js";
import { reserveNode, startServer } from "../support/processes.js";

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
