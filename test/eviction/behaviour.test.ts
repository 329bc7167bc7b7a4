import { describe, expect, test } from "vitest";
import { seededRandom, zipf } from "../../bench/hit-ratio/synthetic.js";
import { DEFAULT_POLICY, defaultPolicies, emptyPolicies } from "../../src/eviction/registry.js";
import { type TieredOptions, tieredPolicy } from "../../src/eviction/tiered.js";
import { Host, range } from "./host.js";

const named = (name: string) => defaultPolicies().get(name);

function filled(policy: string | TieredOptions, count: number) {
  const host = new Host(typeof policy === "string" ? named(policy) : tieredPolicy(policy), count);
  for (const key of range(0, count)) host.set(key);
  return host;
}

test("cawolfu counts reads but not overwrites", () => {
  const host = filled("cawolfu", 3);
  for (let times = 0; times < 10; times++) host.set(0);
  host.get(1);
  expect(host.drain()).toEqual([0, 2, 1]);
});

test.each([
  ["lfu", true],
  ["lfuda", false],
  ["cawolfu", false],
  ["adaptive", false],
])("under %s, an old favourite outlasts a new working set: %s", (name, stays) => {
  const host = filled(name, 10);
  for (let times = 0; times < 50; times++) host.get(0);
  for (const at of range(0, 5_000)) host.request(100 + (at % 5) + Math.floor(at / 20));
  expect(host.has(0)).toBe(stays);
});

test("random spreads its choices evenly", () => {
  const host = filled("random", 10);
  const counts = new Array<number>(10).fill(0);
  for (let times = 0; times < 5_000; times++) {
    const key = host.evict();
    counts[key]++;
    host.set(key);
  }
  expect(Math.min(...counts)).toBeGreaterThan(420);
});

test.each(["slru", "arc", "tiered", "sieve", "s3fifo", "tinylfu", "adaptive"])(
  "%s keeps hot keys through a scan of mixed sizes",
  (name) => {
    const host = new Host(named(name), 1_000);
    const hot = range(0, 50);
    for (let lap = 0; lap < 4; lap++) for (const key of hot) host.request(key, 4);
    for (const key of range(100, 1_000)) host.request(key, 1 + (key % 9));
    expect(hot.filter((key) => host.has(key)).length).toBeGreaterThanOrEqual(48);
  },
);

test("tinylfu counts the requests that missed, though nothing was loaded", () => {
  const host = filled("tinylfu", 100);
  host.get(...range(0, 100), ...range(0, 10).fill(-1));
  for (const key of [-1, -2, ...range(100, 110)]) host.set(key);
  expect([host.has(-1), host.has(-2)]).toEqual([true, false]);
});

describe("the default", () => {
  test("keeps a new key that is read again and again, though the cache was full", () => {
    const host = filled(DEFAULT_POLICY, 1_000);
    host.set(-1);
    for (let times = 0; times < 10; times++) host.get(-1);
    for (const key of range(1_000, 6_000)) host.request(key);
    expect(host.has(-1)).toBe(true);
  });

  test("beats LRU when sizes vary and entries are deleted", () => {
    const [ours, lru] = [DEFAULT_POLICY, "lru"].map((name) => {
      const draw = zipf(5_000, 0.8, seededRandom(1));
      const host = new Host(named(name), 10_000);
      return range(0, 30_000).filter((at) => {
        const key = draw();
        if (at % 50 === 0) host.delete(draw());
        return host.request(key, 1 << (key % 8));
      }).length;
    });
    expect(ours).toBeGreaterThan(lru * 1.1);
  });
});

describe("tiered", () => {
  test("promotes by hits, and evicts from the nursery first", () => {
    const host = filled({ promoteAfterHits: 3 }, 4);
    host.get(0, 0, 0, 1, 1, 2, 3);
    expect(host.drain()).toEqual([1, 2, 3, 0]);
  });

  test("promotes by age", () => {
    const host = filled({ promoteAfterHits: 0, promoteAfterMs: 100 }, 3);
    host.delete(2);
    host.nowMs = 50;
    host.set(3);
    host.nowMs = 100;
    expect(host.evict()).toBe(3);
  });

  test("sends what the mature tier cannot hold back to the nursery, by that tier's policy", () => {
    const host = filled({ promoteAfterHits: 1, matureMaxSize: 2, mature: named("lfu") }, 4);
    host.get(0, 0, 0, 1, 2, 2);
    expect([host.evict(), host.evict()]).toEqual([3, 1]);
  });

  test("evicts what is too old for the nursery before what its policy would", () => {
    const host = new Host(tieredPolicy({ promoteAfterHits: 0, nurseryMaxAgeMs: 100 }), 3);
    host.set(0);
    host.nowMs = 50;
    host.set(1);
    host.set(2);
    host.get(0);
    expect(host.evict()).toBe(1);
    host.nowMs = 100;
    expect(host.evict()).toBe(0);
  });

  test.each([
    [{ matureShare: 2 }, "matureShare must be from 0 to 1, not 2"],
    [{ promoteAfterHits: -1 }, "promoteAfterHits must be a whole number"],
    [{ nursery: "lru" }, "nursery must be a function"],
    [{ promoteAfter: 1 }, 'unknown option "promoteAfter"'],
    [{ mature: named("none") }, "each tier needs a policy that evicts"],
  ])("refuses %o", (options, message) => {
    expect(() => filled(options as TieredOptions, 1)).toThrow(message);
  });
});

describe("a registry", () => {
  test("finds names in any letter case, and lists them for one that it lacks", () => {
    expect(defaultPolicies().get("S3FIFO")).toBe(named("s3fifo"));
    expect(() => named("constructor")).toThrow(
      /"constructor" is not an eviction policy; use one of none, lru/,
    );
    expect(() => emptyPolicies().get("lru")).toThrow("the registry is empty");
  });

  test("shares nothing with another", () => {
    expect(defaultPolicies().register("Mine", named("lru")).has("mine")).toBe(true);
    expect(defaultPolicies().has("mine")).toBe(false);
  });
});
