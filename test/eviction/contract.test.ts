import { describe, expect, test } from "vitest";
import { NO_SLOT, type PolicyFactory } from "../../src/eviction/policy.js";
import { DEFAULT_POLICY, defaultPolicies, POLICY_NAMES } from "../../src/eviction/registry.js";
import { SWEEP_LIMIT } from "../../src/eviction/structures/slot-list.js";
import { tieredPolicy } from "../../src/eviction/tiered.js";
import { Host, range, SCENARIOS } from "./host.js";

const named = (name: string) => defaultPolicies().get(name);
const EVICTING = POLICY_NAMES.filter((name) => name !== "none");
const POLICIES: [string, PolicyFactory][] = [
  ...EVICTING.map((name): [string, PolicyFactory] => [name, named(name)]),
  ["tiered, by time", tieredPolicy({ promoteAfterMs: 40, nurseryMaxAgeMs: 15, matureMaxSize: 9 })],
];

/** The bytes of all the typed arrays that can be reached from a value. */
function arrayBytes(value: unknown, seen = new Set<unknown>()): number {
  if (typeof value !== "object" || value === null || seen.has(value)) return 0;
  seen.add(value);
  if (ArrayBuffer.isView(value)) return value.byteLength;
  return Object.values(value).reduce((sum: number, member) => sum + arrayBytes(member, seen), 0);
}

describe.each(POLICIES)("%s", (_, factory) => {
  test("gives up each entry that it tracks once, and no other, whatever came before", () => {
    for (const { maxBytes, steps } of SCENARIOS) {
      const host = new Host(factory, maxBytes);
      host.play(steps);
      expect(host.policy.evict()).toBe(NO_SLOT);
    }
  });

  test("chooses the same victims in each run, with slots reserved or not", () => {
    for (const { maxBytes, steps } of SCENARIOS.slice(0, 30)) {
      const reserved = new Host(factory, maxBytes);
      reserved.policy.reserve?.(100);
      expect(reserved.play(steps)).toEqual(new Host(factory, maxBytes).play(steps));
    }
  });

  test("is small when new, and copies no array by slot once they are reserved", () => {
    const host = new Host(factory, Infinity);
    expect(arrayBytes(host.policy)).toBeLessThan(1024);
    host.policy.reserve?.(4_000);
    const reserved = arrayBytes(host.policy);
    for (const key of range(0, 4_000)) host.set(key, 1, key % 2 ? key : Infinity);
    // A sketch grows by starting afresh, which copies nothing.
    const sketchBytes = factory === named("tinylfu") ? 12 * 4_000 : 0;
    expect(arrayBytes(host.policy)).toBeLessThanOrEqual(reserved + sketchBytes);
  });

  test("looks at a bounded number of entries for one eviction, even when all are hot", () => {
    const host = new Host(factory, Infinity);
    const keys = range(0, 10 * SWEEP_LIMIT);
    for (const key of keys) host.set(key);
    for (let lap = 0; lap < 3; lap++) host.get(...keys);
    host.questions = 0;
    host.evict();
    expect(host.questions).toBeLessThan(4 * SWEEP_LIMIT);
  });

  test("levels off in memory under endless new keys", () => {
    const host = new Host(factory, 100);
    for (const key of range(0, 10_000)) host.request(key);
    const settled = arrayBytes(host.policy);
    for (const key of range(10_000, 30_000)) host.request(key);
    expect(arrayBytes(host.policy)).toBe(settled);
  });
});

test.each(EVICTING)("%s keeps the contract in either tier of a tiered policy", (name) => {
  const factory = tieredPolicy({ nursery: named(name), mature: named(name), promoteAfterHits: 1 });
  for (const { maxBytes, steps } of SCENARIOS.slice(0, 30)) {
    const host = new Host(factory, maxBytes);
    host.play(steps);
    expect(host.policy.evict()).toBe(NO_SLOT);
  }
});

test("none offers no victim, and says so beforehand", () => {
  const host = new Host(named("none"), 10);
  host.set(1);
  expect(host.policy.neverEvicts).toBe(true);
  expect(host.policy.evict()).toBe(NO_SLOT);
});

test("the default costs 12 bytes an entry, and 24 once it evicts, beside 4.5 KiB", () => {
  const count = 8_192;
  const host = new Host(named(DEFAULT_POLICY), count);
  const bytesEach = () => (arrayBytes(host.policy) - 4.5 * 1024) / count;
  for (const key of range(0, count)) host.request(key);
  expect(bytesEach()).toBe(12);
  for (const key of range(count, 2 * count)) host.request(key % 2 ? key : key - 1_000);
  expect(bytesEach()).toBeCloseTo(24, 0);
});
