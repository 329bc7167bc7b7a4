import { describe, expect, test, vi } from "vitest";
import { Cache } from "../../src/cache/local/cache.js";
import { emptyPolicies } from "../../src/eviction/registry.js";
import { open, useFakeTime } from "./fixture.js";

useFakeTime();

describe("keys and values", () => {
  test("set says what it did, and delete whether there was anything", () => {
    const { cache } = open();
    expect([cache.set("a", "1"), cache.set("a", "2"), cache.set("b", "3")]).toEqual([
      "created",
      "replaced",
      "created",
    ]);
    expect(cache.getMany(["b", "x", "a", "b"])).toEqual(["3", undefined, "2", "3"]);
    expect([cache.getOrSet("a", "no"), cache.getOrSet("c", "4")]).toEqual(["2", "4"]);
    expect([cache.delete("a"), cache.delete("a"), cache.deleteMany(["b", "b", "x"])]).toEqual([
      true,
      false,
      1,
    ]);
    expect(cache.keys()).toEqual(["c"]);
  });

  test.each([[""], [0], [false], [null], [undefined], [Buffer.alloc(0)]])("%o is a hit", async (value) => {
    const { cache } = open<unknown>();
    const load = vi.fn(() => value);
    await cache.getOrLoad("k", load);
    expect(await cache.getOrLoad("k", load)).toBe(value);
    expect(cache.getOrSet("k", "other")).toBe(value);
    expect(load).toHaveBeenCalledOnce();
  });

  test("odd keys stay apart", () => {
    const { cache } = open();
    const keys = ["__proto__", "constructor", "a", "A", " a", "a\0", "é", "e\u0301", "😀", "*?[", "1", "01"];
    keys.push(...[39, 40, 41, 8_192].map((length) => "k".repeat(length)));
    for (const key of keys) cache.set(key, key);
    expect(cache.getMany(keys)).toEqual(keys);
  });

  test.each([
    ["", "the key is empty"],
    [" \n", "only white space"],
    ["\ud800", "not well-formed"],
    ["é".repeat(4_097), "the limit is 8192"],
    [7, "must be a string"],
  ])("a bad key is refused and evicts nothing (%#)", (key, message) => {
    const { cache, fill, held } = open({ capacity: 1 });
    fill("a");
    expect(() => cache.set(key as string, "v")).toThrow(message);
    expect(held()).toBe("a");
  });

  test.for([
    ...[
      "ttl",
      "TTL",
      "ttl_ms",
      "ttlms",
      "ttlSeconds",
      "maxAge",
      "max-age",
      "expiresIn",
      "expireAt",
      "EX",
      "px",
    ],
    ...["timeToLive", "lifetime", "idleMs", "pin", "ifAbsent", "NX"],
  ])("the option %s is refused by name in every write", async (name) => {
    const { cache } = open();
    const options = { [name]: 4 };
    expect(() => cache.set("a", "a", options)).toThrow(`unknown option "${name}"`);
    expect(() => cache.getOrSet("a", "a", options)).toThrow(name);
    await expect(cache.getOrLoad("a", () => "a", options)).rejects.toThrow(name);
    expect(cache.size).toBe(0);
  });

  test("options that ask for nothing else are ignored", () => {
    const { cache } = open();
    const extras = {
      timeoutMs: 5,
      consistency: "all",
      throttle: 1,
      export: 1,
      ifAbsent: false,
      maxAge: undefined,
    };
    expect(cache.set("a", "a", extras as never)).toBe("created");
    expect(cache.set("b", "b", { ttlMs: 5, maxAge: 1 } as never)).toBe("created");
  });

  test("a clear with a prefix does not empty the cache", () => {
    const { cache, fill, held } = open();
    fill("ab");
    expect(() => Reflect.apply(cache.clear.bind(cache), undefined, [{ prefix: "a" }])).toThrow('"prefix"');
    expect(held()).toBe("ab");
  });

  test.each([{ ttlMs: -1 }, { ttlMs: NaN }, { ttlMs: Infinity }, { ttl: 5 }, { pinned: 1 }, 5_000, null])(
    "a write with the options %o is an error, and the old value stays",
    (options) => {
      const { cache, fill } = open();
      fill("a");
      expect(() => cache.set("a", "new", options as never)).toThrow(
        expect.objectContaining({ code: "BAD_REQUEST" }),
      );
      expect(cache.get("a")).toBe("a");
    },
  );

  test("a list with a bad key deletes nothing, and a string is not a list", () => {
    const { cache, fill, held } = open();
    fill("ab");
    expect(() => cache.deleteMany(["a", 1 as never])).toThrow("must be a string");
    expect(() => cache.deleteMany("ab")).toThrow("must be a list");
    expect(held()).toBe("ab");
  });

  test("peek, has and getItem leave no trace", () => {
    const { cache, fill, held } = open({ capacity: 2 });
    fill("ab");
    expect([cache.peek("a"), cache.has("a"), cache.getItem("a")?.accessCount]).toEqual(["a", true, 0]);
    fill("c");
    expect(held()).toBe("bc");
    expect(cache.stats()).toMatchObject({ hits: 0, misses: 0 });
  });

  test("getItem describes an entry", () => {
    const { cache } = open();
    cache.set("k", "four", { ttlMs: 500 });
    vi.advanceTimersByTime(20);
    cache.getMany(["k", "k"]);
    expect(cache.getItem("k")).toEqual({
      key: "k",
      value: "four",
      createdAtMs: 1_000_000,
      lastAccessAtMs: 1_000_020,
      accessCount: 2,
      size: 4,
      expiresAtMs: 1_000_500,
      pinned: false,
    });
  });

  test.each([
    ["key", "abc"],
    ["size", "bca"],
    ["lastAccess", "cba"],
    ["accessCount", "cab"],
    ["expiry", "bac"],
  ] as const)("list sorts by %s, in either direction", (sortBy, expected) => {
    const { cache } = open();
    cache.set("a", "123", { ttlMs: 20 });
    cache.set("b", "1", { ttlMs: 10 });
    cache.set("c", "12");
    cache.getMany(["b", "b", "a"]);
    const keys = (options: object) => cache.list({ sortBy, ...options }).map((entry) => entry.key);
    expect(keys({})).toEqual([...expected]);
    expect(keys({ order: "desc" })).toEqual([...expected].reverse());
    expect(keys({ where: ({ key }: { key: string }) => key !== expected[0], limit: 1 })).toEqual([
      expected[1],
    ]);
  });
});

describe("getOrLoad", () => {
  test("concurrent callers share one load, and its failure is not kept", async () => {
    const { cache } = open();
    const load = vi
      .fn<() => Promise<string>>()
      .mockRejectedValueOnce(new Error("down"))
      .mockResolvedValue("v");
    const twice = () => Promise.allSettled([cache.getOrLoad("k", load), cache.getOrLoad("k", load)]);
    expect(await twice()).toMatchObject([{ status: "rejected" }, { status: "rejected" }]);
    expect(await twice()).toMatchObject([{ value: "v" }, { value: "v" }]);
    expect(load).toHaveBeenCalledTimes(2);
  });

  test.each([
    ["write", (cache: Cache<string>) => cache.set("k", "new"), "new"],
    ["delete", (cache: Cache<string>) => cache.delete("k"), undefined],
    ["clear", (cache: Cache<string>) => cache.clear(), undefined],
  ])("a %s during the load wins", async (_, interfere, expected) => {
    const { cache } = open();
    const loading = cache.getOrLoad("k", () => "old");
    interfere(cache);
    expect(await loading).toBe("old");
    expect(cache.get("k")).toBe(expected);
  });

  test("a load that outlives the cache still answers its callers", async () => {
    const { cache } = open();
    const loading = cache.getOrLoad("k", () => "v");
    cache.close();
    expect(await loading).toBe("v");
  });
});

describe("opening and closing", () => {
  test.each(["close", "dispose", "abort"])("after %s it holds nothing and refuses use", (how) => {
    const controller = new AbortController();
    const { cache, fill } = open({ signal: controller.signal, ttlMs: 60_000 });
    fill("a");
    if (how === "abort") controller.abort();
    else cache[how === "close" ? "close" : Symbol.dispose]();
    vi.advanceTimersByTime(1);
    expect([cache.closed, cache.size, vi.getTimerCount()]).toEqual([true, 0, 0]);
    expect(() => cache.get("a")).toThrow(expect.objectContaining({ code: "CLOSED" }));
  });

  test("a signal that has fired gives a closed cache", () => {
    expect(new Cache({ signal: AbortSignal.abort() }).closed).toBe(true);
  });

  test.each([
    [{ max: 10 }, 'unknown option "max"; use name, enabled, capacity'],
    [{ capacity: 1.5 }, "capacity must be a whole number, 0 or more, not 1.5"],
    [{ ttlMs: "1s" }, "ttlMs must be from 0 to"],
    [{ expirationIntervalMs: 2 ** 31 }, "expirationIntervalMs must be from 0 to 2147483647"],
    [{ policy: "mru" }, '"mru" is not an eviction policy'],
    [{ policy: () => ({}) }, "the policy's insert must be a function"],
    [{ policies: emptyPolicies() }, "the registry is empty"],
    [{ policies: {} }, "policies must be a PolicyRegistry"],
    [{ reapers: {} }, "reapers must be an array"],
    [{ reapers: [() => true] }, "a reaper must be an object with shouldReap()"],
    [{ signal: {} }, "signal must be an AbortSignal"],
    [{ onEvict: true }, "onEvict must be a function"],
  ])("bad options are named (%#)", (options, message) => {
    expect(() => new Cache(options as never)).toThrow(message);
  });
});
