import { describe, expect, test, vi } from "vitest";
import { estimateSize } from "../../src/cache/local/size-of.js";
import { defaultPolicies } from "../../src/eviction/registry.js";
import { open, useFakeTime } from "./fixture.js";

useFakeTime();

describe("limits", () => {
  test("a value that cannot fit is refused, and evicts no other key", () => {
    const { cache, fill, held } = open({ maxBytes: 3 });
    fill("abc");
    expect([cache.set("d", "1234"), cache.set("a", "1234")]).toEqual(["refused", "refused"]);
    expect(held()).toBe("bc");
  });

  test.for([
    ["is too large", "1234", {}],
    ["does not fit beside the pins", "123", {}],
    ["is a pin that does not fit", "123", { pinned: true }],
  ] as const)("an overwrite that %s leaves a miss", ([, value, options]) => {
    const { cache, fill, evicted } = open({ maxBytes: 3 });
    fill("ap");
    cache.pin("p");
    expect([cache.set("a", value, options), cache.get("a")]).toEqual(["refused", undefined]);
    expect([cache.stats(), evicted]).toMatchObject([{ size: 1, bytes: 1, refusals: 1 }, []]);
  });

  test("only a pin, or the policy none, keeps the value that a refused write was to replace", () => {
    for (const policy of ["lru", "none"]) {
      const { cache } = open({ maxBytes: 3, policy });
      cache.set("a", "old", { pinned: policy === "lru" });
      expect([cache.set("a", "1234"), cache.get("a")]).toEqual(["refused", "old"]);
    }
  });

  test("an entry that grows evicts others, never itself", () => {
    const { cache, fill, held } = open({ maxBytes: 3, policy: "fifo" });
    fill("abc");
    cache.set("a", "12");
    expect(held()).toBe("ac");
  });

  test("with policy none a full cache refuses, until something expires", () => {
    const { cache, fill, held } = open({ capacity: 2, policy: "none" });
    cache.set("a", "a", { ttlMs: 10 });
    expect(fill("bcb")).toEqual(["created", "refused", "replaced"]);
    vi.advanceTimersByTime(10);
    expect(fill("c")).toEqual(["created"]);
    expect(held()).toBe("bc");
  });

  test("limits change while it runs, and a new limit in bytes keeps the order of use", () => {
    const { cache, fill, held } = open({ capacity: 4 });
    fill("abcd");
    cache.get("a");
    cache.resize({ capacity: 3 });
    expect(held()).toBe("acd");
    cache.resize({ maxBytes: 2 });
    expect([held(), cache.limits]).toEqual(["ad", { capacity: 3, maxBytes: 2 }]);
    expect(() => cache.resize({ capacity: -1 })).toThrow("capacity must be");
  });

  test("a sizeOf that gives no size is an error that changes nothing", () => {
    const { cache, fill, held } = open({ maxBytes: 1, sizeOf: (value) => (value === "a" ? 1 : NaN) });
    fill("a");
    expect(() => cache.set("b", "b")).toThrow("the result of sizeOf must be");
    expect(held()).toBe("a");
  });

  test("the default size counts UTF-8, bytes and members, and survives cycles and getters", () => {
    expect([estimateSize("é", "key"), estimateSize(Buffer.alloc(9)), estimateSize(7)]).toEqual([5, 9, 8]);
    const loop = {
      text: new Map([["k", ["x".repeat(1_000)]]]),
      get trap() {
        throw new Error("ran a getter");
      },
    };
    expect(estimateSize(Object.assign(loop, { loop }))).toBeCloseTo(1_080, -2);
  });

  test("a policy that names an entry that is not there is caught", () => {
    const lru = defaultPolicies().get("lru");
    const { fill } = open({
      capacity: 1,
      policy: (context) => Object.assign(lru(context), { evict: () => 5 }),
    });
    expect(() => fill("ab")).toThrow("the eviction policy chose slot 5");
  });
});

describe("pins", () => {
  test("pinned entries stay, and when they fill the cache a write is refused", () => {
    const { cache, fill, held } = open({ capacity: 2 });
    cache.set("a", "123", { pinned: true });
    fill("bcd");
    expect([cache.pin("d"), cache.pin("x"), held()]).toEqual([true, false, "ad"]);
    expect(fill("ed")).toEqual(["refused", "replaced"]);
    expect(cache.stats()).toMatchObject({ pinnedSize: 2, pinnedBytes: 4 });
    cache.unpin("a");
    fill("e");
    expect(held()).toBe("de");
  });

  test("a limit below what is pinned takes effect as entries are unpinned", () => {
    const { cache, held } = open();
    for (const key of "ab") cache.set(key, key, { pinned: true });
    cache.resize({ capacity: 1 });
    expect(held()).toBe("ab");
    cache.unpin("a");
    expect(held()).toBe("b");
  });
});

describe("eviction on an interval", () => {
  test("each round evicts at most its share, until the limit holds", () => {
    const { cache, fill } = open({ capacity: 3, evictionIntervalMs: 100, maxEvictionsPerRound: 2 });
    fill("abcdef");
    const sizes = [99, 1, 100, 100].map((ms) => vi.advanceTimersByTime(ms) && cache.size);
    expect(sizes).toEqual([6, 4, 3, 3]);
    expect(vi.getTimerCount()).toBe(0);
  });

  test("between rounds the cache stops at twice its limit", () => {
    const { fill, held } = open({ capacity: 2, evictionIntervalMs: 100 });
    fill("abcdef");
    expect(held()).toBe("cdef");
  });

  test("triggers return at once and share one round after the debounce", () => {
    const options = { evictionIntervalMs: 9_000, maxEvictionsPerRound: 1, triggerDebounceMs: 50 };
    const { cache, fill } = open({ capacity: 3, ...options });
    fill("abcdef");
    for (let times = 0; times < 3; times++) cache.triggerEviction();
    expect([0, 49, 1, 1_000].map((ms) => vi.advanceTimersByTime(ms) && cache.size)).toEqual([6, 6, 5, 5]);
  });
});

describe("onEvict", () => {
  test("hears of evictions, but not of deletes, overwrites or clears", () => {
    const { cache, fill, evicted } = open({ capacity: 2 });
    fill("abbc");
    cache.delete("b");
    cache.clear();
    expect(evicted).toEqual(["a:capacity"]);
  });

  test("may use the cache, and is never nested", () => {
    const log: string[] = [];
    const { cache, fill, held } = open({
      capacity: 2,
      onEvict(key) {
        log.push(`<${key}`);
        if (key === "a") cache.set("x", "x");
        log.push(">");
      },
    });
    fill("abc");
    expect([log.join(""), held()]).toEqual(["<a><b>", "cx"]);
  });

  test("that always puts the victim back comes to an end", () => {
    const { cache, fill } = open({ capacity: 2, onEvict: (key, value): unknown => cache.set(key, value) });
    fill("abc");
    expect(cache.stats()).toMatchObject({ size: 2, refusals: 1 });
  });

  test("may throw or reject, and the other calls are still made", async () => {
    const errors: unknown[] = [];
    const { cache, fill } = open({
      onEvict(key) {
        if (key === "a") throw new Error(key);
        return Promise.reject(new Error(key));
      },
      onError: (error) => errors.push(error),
    });
    fill("abc");
    cache.resize({ capacity: 1 });
    await vi.advanceTimersByTimeAsync(0);
    expect(errors).toEqual([new Error("a"), new Error("b")]);
  });

  test("may close the cache", () => {
    const { cache, fill } = open({ capacity: 1, ttlMs: 9_000, onEvict: (): void => cache.close() });
    expect(fill("ab")).toEqual(["created", "created"]);
    vi.advanceTimersByTime(1);
    expect(vi.getTimerCount()).toBe(0);
  });
});
