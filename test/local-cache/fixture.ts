import { afterEach, beforeEach, onTestFinished, vi } from "vitest";
import { Cache } from "../../src/cache/local/cache.js";
import type { CacheOptions } from "../../src/cache/local/options.js";

/** An LRU cache in which a string value costs its length, and the log of its evictions as `key:reason`. */
export function open<V = string>(options: CacheOptions<V> = {}) {
  const evicted: string[] = [];
  const cache = new Cache<V>({
    policy: "lru",
    sizeOf: (value) => String(value).length,
    onEvict: (key, _, reason) => evicted.push(`${key}:${reason}`),
    ...options,
  });
  onTestFinished(() => cache.close());
  const fill = (keys: string) => [...keys].map((key) => cache.set(key, key as V));
  const held = () => cache.keys().sort().join("");
  return { cache, evicted, fill, held };
}

export function useFakeTime() {
  beforeEach(() => void vi.useFakeTimers({ now: 1_000_000 }));
  afterEach(() => void vi.useRealTimers());
}
