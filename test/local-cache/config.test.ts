import { expect, test, vi } from "vitest";
import { type CacheConfig, createCache } from "../../src/cache/local/config.js";
import { useFakeTime } from "./fixture.js";

useFakeTime();

test.each<[CacheConfig, string, string]>([
  [{ strategy: "simple" }, "abc", "abc"],
  [{ strategy: "simple", capacity: 2 }, "ab", "ab"],
  [{ strategy: "lru", capacity: 2 }, "bc", "bc"],
  [{ strategy: "ttl", ttl: "1m30s" }, "abc", ""],
  [{ strategy: "hybrid", maxBytes: "4B", ttl: 90_000 }, "bc", ""],
  [{ policy: "FIFO", capacity: 2, idle: "1m" }, "bc", ""],
  [{ enabled: false, strategy: "lru" }, "", ""],
])("%o holds %j at first and %j later", (config, atFirst, later) => {
  using cache = createCache(config);
  for (const key of "abc") cache.set(key, key);
  expect(cache.keys().sort().join("")).toBe(atFirst);
  vi.advanceTimersByTime(90_000);
  expect(cache.keys().sort().join("")).toBe(later);
});

test("a disabled cache always misses, and still loads", async () => {
  using cache = createCache({ enabled: false });
  expect([cache.set("k", 1), await cache.getOrLoad("k", () => 2), cache.get("k")]).toEqual([
    "refused",
    2,
    undefined,
  ]);
});

test.each([
  [{ strategy: "lfu" }, "strategy must be one of simple, lru, ttl, hybrid"],
  [{ strategy: "lru" }, "the lru strategy needs capacity or maxBytes"],
  [{ strategy: "ttl" }, "the ttl strategy needs ttl or idle"],
  [{ strategy: "lru", capacity: 1, ttl: "1s" }, "expires nothing; use ttl or hybrid"],
  [{ ttl: "5 minutes" }, 'ttl: "5 minutes" is not a duration'],
  [{ enabled: "false" }, "enabled must be true or false"],
  [{ size: 5 }, 'unknown setting "size"'],
])("%o is refused", (config, message) => {
  expect(() => createCache(config as CacheConfig)).toThrow(message);
});
