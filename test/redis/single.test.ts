import { afterAll, beforeAll, describe, expect, test } from "vitest";
import type { RedisOptions } from "../../src/backends/redis/options.js";
import { MAX_SCAN_PAGE_BYTES, MIB } from "../../src/model/limits.js";
import { MAX_TTL_MS } from "../../src/model/validate.js";
import { hasRedis, startRedis, type RedisServer } from "../support/redis.js";
import { eventually, numbered, open, type Caller } from "./caller.js";

let redis: RedisServer;
const connect = (options: Partial<RedisOptions> = {}) => open({ url: redis.url, ...options });

describe.skipIf(!hasRedis)("one Redis server", () => {
  beforeAll(async () => void (redis = await startRedis()));
  afterAll(() => redis.stop());

  describe("operations", () => {
    test("versions rise across deletes, also within one batch", async () => {
      const cache = await connect();
      const rounds = Array.from({ length: 300 }, () => [cache.set("k", "v"), cache.run("delete", "k")]);
      const versions = (await Promise.all(rounds.flat())).map((result) => result.version);
      expect(
        versions.every(
          (version, index) => Number.isSafeInteger(version) && version > (versions[index - 1] ?? 0),
        ),
      ).toBe(true);
    });

    test("of many backends that race, one wins a condition, and increments add up", async () => {
      const caches = await Promise.all([1, 2, 3].map(() => connect({ prefix: "race" })));
      const winners = async (write: (cache: Caller) => ReturnType<Caller["run"]>) =>
        (await Promise.all([...caches, ...caches].map(write))).filter((result) => result.applied);
      const [{ version }, ...others] = await winners((cache) => cache.set("k", "v", { ifAbsent: true }));
      expect(others).toEqual([]);
      expect(await winners((cache) => cache.set("k", "w", { ifVersion: version }))).toHaveLength(1);
      expect(await winners((cache) => cache.run("delete", "k", { ifVersion: version }))).toHaveLength(0);
      expect(await winners((cache) => cache.run("getOrSet", "g", { value: "v" }))).toHaveLength(1);
      await Promise.all(
        caches.flatMap((cache) => numbered("", 200).map(() => cache.run("increment", "n", { delta: 2 }))),
      );
      expect(await caches[0].get("n")).toBe("1200");
    });

    test("counters are exact to the ends of the safe range", async () => {
      const cache = await connect();
      for (const sign of [1, -1]) {
        const delta = sign * Number.MAX_SAFE_INTEGER;
        expect((await cache.run("increment", `n${sign}`, { delta })).counter).toBe(delta);
        await expect(cache.run("increment", `n${sign}`, { delta: sign })).rejects.toMatchObject({
          code: "OVERFLOW",
        });
        expect(await cache.get(`n${sign}`)).toBe(String(delta));
      }
      for (const text of ["", "1.5", "1e3", "0x10", " 1", "1\0", "9007199254740992"]) {
        await cache.set("text", text);
        await expect(cache.run("increment", "text", { delta: 1 })).rejects.toMatchObject({
          code: "NOT_A_NUMBER",
        });
      }
    });

    test("expiry is Redis's own", async () => {
      const cache = await connect({ prefix: "ttl", defaultTtlMs: 3_600_000 });
      const expectExpiry = async (ttlMs: number) => {
        const { item } = await cache.run("get", "k");
        expect(await redis.command("PEXPIRETIME", "ttl|k")).toBe(item?.expiresAtMs);
        expect(item!.ttlMs).toBeLessThanOrEqual(ttlMs);
        expect(item!.ttlMs).toBeGreaterThan(ttlMs - 60_000);
      };
      await cache.set("k", "1");
      await expectExpiry(3_600_000);
      await cache.run("touch", "k", { ttlMs: MAX_TTL_MS });
      await cache.run("increment", "k", { delta: 1, ttlMs: 1 });
      await expectExpiry(MAX_TTL_MS);
      await (await connect({ prefix: "ttl" })).run("touch", "k");
      expect(await redis.command("PTTL", "ttl|k")).toBe(-1);
      await cache.run("touch", "k", { ttlMs: 1 });
      await eventually(async () => (await redis.command<number>("EXISTS", "ttl|k")) === 0);
    });

    test("a lease is granted once, fed to waiters on any backend, and voided by a delete", async () => {
      const [a, b] = await Promise.all([connect({ prefix: "lease" }), connect({ prefix: "lease" })]);
      const { lease } = await a.run("get", "k", { leaseMs: 60_000 });
      const ask = (cache: Caller, ms: number) =>
        cache.run("get", "k", { leaseMs: 60_000, ...cache.within(ms) });
      const waiters = [a, b].map((cache) => ask(cache, 60_000));
      // A waiter gives up halfway to its deadline, and the other half must outlast a stall.
      expect(await ask(b, 5_000)).toMatchObject({
        lease: 0,
        item: undefined,
      });
      expect(await a.keys()).toEqual([]);
      await a.set("k", "loaded", { lease });
      for (const { item } of await Promise.all(waiters)) expect(String(item?.value)).toBe("loaded");

      const voided = await a.run("get", "v", { leaseMs: 60_000 });
      await b.run("delete", "v");
      expect((await a.set("v", "stale", { lease: voided.lease })).applied).toBe(false);
    });

    test("calls on one key keep their order when Redis has forgotten the script", async () => {
      const cache = await connect();
      await redis.command("SCRIPT", "FLUSH");
      const write = cache.set("k", "v");
      await new Promise((resolve) => process.nextTick(resolve));
      expect(await cache.get("k")).toBe("v");
      await write;
    });

    test("a retry waits for the deadline of the attempt before it, and so does what follows", async () => {
      const cache = await connect();
      const notBeforeMs = cache.backend.now() + 100;
      const retry = cache.set("k", "retried", { notBeforeMs });
      expect(await cache.get("k")).toBe("retried");
      expect(cache.backend.now()).toBeGreaterThanOrEqual(notBeforeMs);
      await retry;
    });

    test("large values come back whole, however many are asked for at once", async () => {
      const cache = await connect();
      const keys = numbered("k", 6);
      await Promise.all(keys.map((key) => cache.set(key, Buffer.alloc(3 * MIB, key))));
      const results = await Promise.all(keys.map((key) => cache.run("get", key)));
      expect(results.every(({ item }, index) => Buffer.alloc(3 * MIB, keys[index]).equals(item!.value))).toBe(
        true,
      );
      await cache.clear();
    });

    test("closing lets what was taken finish, and refuses the rest", async () => {
      const cache = await connect();
      const write = cache.set("k", "v");
      await cache.backend.close();
      expect((await write).applied).toBe(true);
      await expect(cache.get("k")).rejects.toMatchObject({ code: "CLOSED" });
    });
  });

  describe("scan, clear and statistics", () => {
    test("stay inside the prefix, whatever it looks like", async () => {
      const prefixes = ["app", "app:", "app:v2", "a*", "a?p", "[a]pp", "app\\", "{app}"];
      const caches = await Promise.all(prefixes.map((prefix) => connect({ prefix })));
      const keys = [":v2|k", "*", "[k]", "k", "\\k"].sort();
      await redis.command("SET", "app:foreign", "theirs");
      await Promise.all(caches.map((cache) => cache.fill(keys)));
      for (const cache of caches) {
        expect(await cache.keys()).toEqual(keys);
        expect(await cache.keys({ prefix: "*" })).toEqual(["*"]);
        expect((await cache.backend.stats()).entries).toBe(keys.length);
        await cache.clear();
        expect(await cache.backend.stats()).toMatchObject({ entries: 0, bytes: 0 });
      }
      expect(await redis.command("GET", "app:foreign")).toBe("theirs");
      expect(await redis.command("INFO", "commandstats")).not.toMatch(/cmdstat_(keys|flush)/);
    });

    test.for([1, 7, 1_000])("pages of at most %i keys hold each key once", async (limit) => {
      const cache = await connect();
      const keys = numbered("k", 150);
      await cache.fill(keys);
      expect((await cache.page({ limit })).items.length).toBeLessThanOrEqual(limit);
      expect(await cache.keys({ limit })).toEqual(keys);
      expect(await cache.keys({ limit, match: "k1?" })).toEqual(numbered("k1", 10));
    });

    test("a page with values stops at its size, or at one item", async () => {
      const cache = await connect();
      const keys = numbered("k", 12);
      await Promise.all(
        keys.map((key, index) => cache.set(key, Buffer.alloc(index === 0 ? 2 * MIB : 300_000))),
      );
      const seen: string[] = [];
      let cursor = "";
      do {
        const { items, nextCursor } = await cache.page({ cursor, withValues: true });
        const bytes = items.reduce((sum, item) => sum + item.value.length, 0);
        expect(items.length === 1 || bytes <= MAX_SCAN_PAGE_BYTES).toBe(true);
        seen.push(...items.map((item) => item.key));
        cursor = nextCursor;
      } while (cursor !== "");
      expect(seen.sort()).toEqual(keys);
      expect((await cache.backend.stats()).bytes).toBeGreaterThan(2 * MIB + 11 * 300_000);
    });

    test("a scan misses no key while Redis grows its table", async () => {
      const cache = await connect({ url: `${redis.url}/1` });
      const keys = numbered("k", 100);
      await cache.fill(keys);
      let round = 0;
      const grow = () => cache.fill(round++ < 40 ? numbered(`more${round}:`, 50) : []);
      expect([...new Set(await cache.keys({ prefix: "k", limit: 1 }, grow))]).toEqual(keys);
    });

    test("a made-up cursor is refused", async () => {
      await expect((await connect()).page({ cursor: "17" })).rejects.toMatchObject({ code: "BAD_REQUEST" });
    });
  });

  test("what Redis cannot honour is refused", async () => {
    const cache = await connect();
    const unsupported = { code: "UNSUPPORTED" };
    await expect(cache.set("k", "v", { pinned: true })).rejects.toMatchObject(unsupported);
    await expect(cache.set("k", "v", { consistency: "all" })).rejects.toMatchObject(unsupported);
    await expect(cache.page({ consistency: "all" })).rejects.toMatchObject(unsupported);
    expect(await cache.get("k")).toBeUndefined();
    await expect(connect({ cluster: true })).rejects.toThrow(/not part of a cluster/);
  });
});
