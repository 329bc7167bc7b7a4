import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { openRedisBackend } from "../../src/backends/redis/backend.js";
import type { RedisOptions } from "../../src/backends/redis/options.js";
import { MAX_SCAN_PAGE_BYTES, MIB } from "../../src/model/limits.js";
import { MAX_TTL_MS } from "../../src/model/validate.js";
import { hasRedis, startRedis, type RedisServer } from "../support/redis.js";
import { eventually, numbered, open, type Caller } from "./caller.js";

let redis: RedisServer;
const connect = (options: Partial<RedisOptions> = {}) => open({ url: redis.url, ...options });
const storedHex = async (key: string) =>
  redis.command(
    "EVAL",
    "return (redis.call('GET', KEYS[1]):gsub('.', function(c) return ('%02x'):format(c:byte()) end))",
    1,
    key,
  );
const hex = (text: string) => Buffer.from(text.replaceAll(" ", ""), "hex");

describe.skipIf(!hasRedis)("one Redis server", () => {
  beforeAll(async () => void (redis = await startRedis()));
  afterAll(() => redis.stop());

  // These bytes are in users' servers. If a test here fails, the code is what must change.
  describe("format 1", () => {
    test("is read", async () => {
      const cache = await connect({ prefix: "old" });
      await redis.command("SET", "old|k", hex("4843 01 45 00060a24181e4000 000003bb2cc3d800 02 6e37 6869"));
      expect((await cache.run("get", "k")).item).toMatchObject({
        value: Buffer.from("hi"),
        size: 2,
        version: 1_700_000_000_000_000,
        updatedAtMs: 1_700_000_000_000,
        expiresAtMs: Date.UTC(2100, 0, 1),
        origin: "n7",
      });
      await redis.command("SET", "old|leased", hex("4843 01 4c 00060a24181e4000 000003bb2cc3d800"));
      expect(await cache.get("leased")).toBeUndefined();
      expect((await cache.set("leased", "v", { lease: 1_700_000_000_000_000 })).applied).toBe(true);
    });

    test("is written", async () => {
      const cache = await connect({ prefix: "new" });
      const uint64 = (value: number) => value.toString(16).padStart(16, "0");
      const { version } = await cache.set("k", "hi");
      expect(await storedHex("new|k")).toBe(`48430145${uint64(version)}0000000000000000026e316869`);
      const { lease } = await cache.run("get", "leased", { leaseMs: 60_000 });
      const expiry = await redis.command<number>("PEXPIRETIME", "new|leased");
      expect(await storedHex("new|leased")).toBe(`4843014c${uint64(lease)}${uint64(expiry)}`);
    });

    test.for([
      ["a later format", ["SET", hex("4843 02 45 00060a24181e4000 0000000000000000 00")], /format 2/],
      ["plain text", ["SET", "somebody else's long piece of text"], /did not write/],
      ["a short value", ["SET", "1"], /did not write/],
      ["a list", ["RPUSH", "x"], /did not write/],
    ] as const)(
      "%s is an error, and stays until it is cleared",
      async ([prefix, [command, value], message]) => {
        const cache = await connect({ prefix });
        await redis.command(command, `${prefix}|k`, value);
        await expect(cache.get("k")).rejects.toThrow(message);
        const kinds = ["get", "set", "getOrSet", "increment", "touch", "delete"] as const;
        const [neighbour, ...results] = await Promise.all([
          cache.set("other", "v"),
          ...kinds.map((kind) => cache.attempt(kind, "k")),
        ]);
        expect(neighbour.applied).toBe(true);
        for (const { error } of results) expect(error?.message).toMatch(message);
        await expect(cache.keys()).rejects.toThrow(message);
        expect(await redis.command("EXISTS", `${prefix}|k`)).toBe(1);
        await cache.clear();
        expect(await cache.get("k")).toBeUndefined();
      },
    );
  });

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

    test("versions rise past one from a clock that was ahead", async () => {
      const cache = await connect({ prefix: "ahead" });
      await redis.command("SET", "ahead|k", hex("4843 01 45 0010000000000000 0000000000000000 00"));
      expect((await cache.set("k", "v")).version).toBe(2 ** 52 + 1);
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
      const waiters = [a, b].map((cache) => cache.run("get", "k", { leaseMs: 60_000 }));
      expect(await b.run("get", "k", { leaseMs: 60_000, ...b.within(1_500) })).toMatchObject({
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

  describe("a watch", () => {
    test("hears of another backend's sets and deletes, and of expiry, in order", async () => {
      const [watcher, writer] = await Promise.all([connect({ prefix: "w" }), connect({ prefix: "w" })]);
      const { events, changes } = await watcher.watch("in:");
      await writer.run("get", "in:leased", { leaseMs: 1 });
      const [{ version }] = await Promise.all([
        writer.set("in:a", "1"),
        writer.set("out", "1"),
        writer.set("in:a", "2"),
        writer.run("delete", "in:a"),
      ]);
      await writer.set("in:b", "1", { ttlMs: 200 });
      await eventually(async () => (await writer.get("in:b")) === undefined);
      await eventually(() => changes().length >= 5 && events.at(-1)?.type === "heartbeat");
      expect(changes()).toEqual(["set in:a", "set in:a", "delete in:a", "set in:b", "expire in:b"]);
      expect(events[0].type).toBe("reset");
      expect(events.find((event) => event.type === "set")?.version).toBe(version);
    });

    test("hears of a write that could not be announced", async () => {
      await redis.command("ACL", "SETUSER", "mute", "on", ">pw", "~*", "+@all", "resetchannels");
      const writer = await connect({ url: redis.url.replace("//", "//mute:pw@"), prefix: "mute" });
      const { changes } = await (await connect({ prefix: "mute" })).watch();
      await writer.set("k", "v");
      await eventually(() => changes().includes("set k"));
      await expect(writer.watch()).rejects.toMatchObject({ code: "UNSUPPORTED" });
    });

    test("is reset by a clear, a flush and a lost connection, and lets go when it ends", async () => {
      const cache = await connect({ url: `${redis.url}/2` });
      const { changes, stop } = await cache.watch();
      const causes = [
        () => cache.clear(),
        () => redis.command("FLUSHDB"),
        () => redis.command("CLIENT", "KILL", "TYPE", "pubsub"),
      ];
      for (const [index, cause] of causes.entries()) {
        await cause();
        await eventually(() => changes().length > index);
      }
      await cache.set("k", "v");
      await eventually(() => changes().includes("set k"));
      expect(changes()).toEqual(["reset", "reset", "reset", "set k"]);
      stop();
      await eventually(async () => (await redis.command<string[]>("PUBSUB", "CHANNELS")).length === 0);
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

test.for([
  [{ maxBytes: 1 }, "UNSUPPORTED", /maxmemory/],
  [{ policy: "lru" }, "UNSUPPORTED", /maxmemory-policy/],
  [{ cluster: true, url: "redis://127.0.0.1:0/2" }, "UNSUPPORTED", /database 0/],
  [{ prefx: "a" }, "BAD_REQUEST", /"prefx"/],
  [{ prefix: "a|b" }, "BAD_REQUEST", /prefix/],
  [{ prefix: "" }, "BAD_REQUEST", /prefix/],
  [{ timeoutMs: 0 }, "BAD_REQUEST", /timeoutMs/],
  [{ tls: {} }, "BAD_REQUEST", /rediss/],
  [{ url: undefined }, "BAD_REQUEST", /must read/],
  [{ url: "http://:hunter2@127.0.0.1:0" }, "BAD_REQUEST", /must read/],
  [{ url: "redis://hunter2@127.0.0.1:0" }, "BAD_REQUEST", /no password/],
  [{ url: "redis://:hunter2%@127.0.0.1:0" }, "BAD_REQUEST", /%25/],
  [{ url: "redis://:hunter2@127.0.0.1:0/one" }, "BAD_REQUEST", /database number/],
  [{ url: ["redis://127.0.0.1:0", "redis://127.0.0.1:0"] }, "BAD_REQUEST", /several/],
] as const)("the options %j are refused", async ([options, code, message]) => {
  const opening = openRedisBackend({ url: "redis://127.0.0.1:0", ...options } as RedisOptions);
  await expect(opening).rejects.toMatchObject({ code, message: expect.stringMatching(message) });
  await expect(opening).rejects.not.toThrow(/hunter2/);
});
