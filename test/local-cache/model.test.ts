import fc from "fast-check";
import { expect, test } from "vitest";
import { seededRandom } from "../../bench/hit-ratio/synthetic.js";
import { Cache } from "../../src/cache/local/cache.js";
import { KeyIndex } from "../../src/cache/local/key-index.js";
import { NO_SLOT } from "../../src/eviction/policy.js";
import { POLICY_NAMES } from "../../src/eviction/registry.js";

const step = fc.record({
  kind: fc.constantFrom("set", "set", "set", "set", "get", "get", "delete", "pin", "unpin", "wait", "resize"),
  key: fc.nat(15).map((id) => (id % 4 === 0 ? "long".repeat(11) : "k") + id),
  size: fc.integer({ min: 1, max: 12 }),
  ttlMs: fc.constantFrom(0, 0, 5, 30),
  pinned: fc.constantFrom(undefined, undefined, undefined, true, false),
  limits: fc.record({ capacity: fc.constantFrom(0, 1, 4, 9), maxBytes: fc.constantFrom(0, 10, 40) }),
});
const RUNS = fc.sample(fc.array(step, { maxLength: 150, size: "max" }), { seed: 1, numRuns: 40 });

test.each(POLICY_NAMES)(
  "with %s, a cache holds what was stored less what it reported, within its limits",
  (policy) => {
    for (const steps of RUNS) {
      let nowMs = 0;
      const model = new Map<string, { value: { size: number }; endsAt: number; pinned: boolean }>();
      const reports: [string, unknown, string][] = [];
      using cache = new Cache<{ size: number }>({
        policy,
        capacity: 6,
        now: () => nowMs,
        random: seededRandom(1),
        sizeOf: (value) => value.size,
        onEvict: (...report) => reports.push(report),
      });
      const live = (key: string) => ((model.get(key)?.endsAt ?? 0) > nowMs ? model.get(key) : undefined);
      const check = (holds: boolean, promise: string) =>
        holds || expect.fail(`${promise}: ${JSON.stringify(steps)}`);

      for (const { kind, key, size, ttlMs, pinned, limits } of steps) {
        const before = live(key);
        if (kind === "set") {
          const value = { size };
          const result = cache.set(key, value, { ttlMs, pinned });
          if (result === "refused") {
            check(
              reports.every(([, , reason]) => reason === "expired"),
              "a refusal evicts nothing",
            );
            if (before && !before.pinned && policy !== "none") model.delete(key);
          } else {
            check(result === (before ? "replaced" : "created"), "set says what it did");
            model.set(key, {
              value,
              endsAt: ttlMs ? nowMs + ttlMs : Infinity,
              pinned: pinned ?? !!before?.pinned,
            });
            // Unpinning makes an entry a victim at once when the other pins alone pass a lowered limit.
            const unpins = pinned === false && before?.pinned === true;
            check(unpins || cache.peek(key) === value, "a write that was not refused can be read");
          }
        } else if (kind === "get") check(cache.get(key) === before?.value, "get gives the last write");
        else if (kind === "delete")
          check(cache.delete(key) === (!!before && model.delete(key)), "delete says what it did");
        else if (kind === "wait") nowMs += size;
        else if (kind === "resize") cache.resize(limits);
        else if (cache[kind](key)) before!.pinned = kind === "pin";

        for (const [gone, value, reason] of reports.splice(0)) {
          if (model.get(gone)?.value !== value) continue;
          check(reason === "expired" ? !live(gone) : !model.get(gone)!.pinned, "only what may go goes");
          model.delete(gone);
        }
        const all = [...model.values()];
        const stats = cache.stats();
        const { capacity, maxBytes } = cache.limits;
        const fits = stats.size <= (capacity || Infinity) && stats.bytes <= (maxBytes || Infinity);
        check(stats.size === model.size, "the count is right");
        check(stats.bytes === all.reduce((sum, { value }) => sum + value.size, 0), "the bytes are right");
        check(stats.pinnedSize === all.filter((entry) => entry.pinned).length, "the pins are right");
        check(fits || policy === "none" || stats.pinnedSize === stats.size, "the limits hold");
      }
      expect(cache.keys().sort()).toEqual([...model.keys()].filter(live).sort());
    }
  },
);

test.each(["lru", "adaptive"])(
  "with %s, hits that are entered late change nothing that can be seen",
  (policy) => {
    for (const steps of RUNS) {
      // A cache with a clock of its own enters each hit at once.
      const [late, prompt] = [undefined, () => 0].map((now) => {
        const seen: unknown[] = [];
        const onEvict = (key: string) => void seen.push(key);
        using cache = new Cache<number>({ policy, capacity: 6, now, random: seededRandom(1), onEvict });
        for (const { kind, key, size, ttlMs, pinned, limits } of steps) {
          if (kind === "set") seen.push(cache.set(key, size, { ttlMs: ttlMs > 5 ? 1e9 : 0, pinned }));
          else if (kind === "resize") cache.resize({ capacity: limits.capacity });
          else if (kind !== "wait") seen.push(cache[kind](key));
          else if (size < 5) seen.push(cache.list({ sortBy: "lastAccess" }).map((entry) => entry.key));
          else seen.push(size < 9 ? cache.getItem(key)?.accessCount : cache.stats().hits);
          for (const other of cache.keys())
            for (let i = 0; i < (other > key ? 6 * size : 0); i++) cache.get(other);
        }
        return seen;
      });
      expect(late).toEqual(prompt);
    }
  },
);

test("the count of hits goes past a byte, and starts again for the next key", () => {
  using cache = new Cache({ capacity: 1 });
  cache.set("a", 1);
  for (let i = 0; i < 1_000; i++) cache.get("a");
  expect(cache.getItem("a")?.accessCount).toBe(1_000);
  cache.set("b", 1);
  expect(cache.getItem("b")?.accessCount).toBe(0);
});

test.each([
  ["random", seededRandom(1)],
  ["all alike, so that hashes collide", () => 0],
])("the key index agrees with a Map when its random numbers are %s", (_, factors) => {
  const random = seededRandom(2);
  const index = new KeyIndex(factors);
  const model = new Map<string, number>();
  for (let times = 0; times < 20_000; times++) {
    const key = `key:${Math.floor(random() * 2_000)}`;
    const slot = index.find(key);
    if (slot !== (model.get(key) ?? NO_SLOT)) expect.fail(`${key} is at ${slot}, not ${model.get(key)}`);
    if (slot === NO_SLOT) model.set(key, index.add(key, index.soughtHash));
    else if (model.delete(key)) index.remove(slot);
  }
  expect(index.count).toBe(model.size);
});

test.each([
  ["end", (id: number) => `user:${id}`],
  ["middle", (id: number) => `user:${id}:profile`],
  ["start", (id: number) => `${id}`.padEnd(40, "-")],
])("keys that differ only at the %s get hashes of their own, and stay where they are", (_, keyOf) => {
  const index = new KeyIndex(seededRandom(1));
  const keys = Array.from({ length: 40_000 }, (_, id) => keyOf(id));
  const firstHash = index.hashOf(keys[0]);
  for (const key of keys) if (index.find(key) === NO_SLOT) index.add(key, index.soughtHash);
  const hashes = new Set<number>();
  const misplaced = keys.filter((key, slot) => index.find(key) !== slot || !hashes.add(index.soughtHash));
  expect(misplaced).toEqual([]);
  expect(hashes.size).toBeGreaterThan(keys.length * 0.99);
  expect(index.hashAt(0)).toBe(firstHash);
});
