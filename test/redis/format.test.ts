import { afterAll, beforeAll, describe, expect, test } from "vitest";
import type { RedisOptions } from "../../src/backends/redis/options.js";
import { hasRedis, startRedis, type RedisServer } from "../support/redis.js";
import { open } from "./caller.js";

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

// These bytes are in users' servers. If a test here fails, the code is what must change.
describe.skipIf(!hasRedis)("format 1", () => {
  beforeAll(async () => void (redis = await startRedis()));
  afterAll(() => redis.stop());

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

  test("versions rise past one from a clock that was ahead", async () => {
    const cache = await connect({ prefix: "ahead" });
    await redis.command("SET", "ahead|k", hex("4843 01 45 0010000000000000 0000000000000000 00"));
    expect((await cache.set("k", "v")).version).toBe(2 ** 52 + 1);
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
