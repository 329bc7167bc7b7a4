import { defaultPolicies } from "../../src/eviction/registry.js";
import { loadKeyHasher } from "../../src/ring/partition.js";
import type { Entry } from "../../src/store/entry.js";
import type { StoreLimits } from "../../src/store/options.js";
import { Store } from "../../src/store/store.js";

export const hashOf = await loadKeyHasher();

/** Whole numbers below a bound, from a seed. */
export function seeded(seed: number) {
  let state = Math.imul(seed + 1, 0x9e3779b1) | 1;
  return (bound: number) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return Math.floor(((state >>> 0) / 2 ** 32) * bound);
  };
}

export function entryOf(key: string, version: number, fields: Partial<Entry> = {}): Entry {
  const value = fields.deleted ? Buffer.alloc(0) : (fields.value ?? Buffer.from("value"));
  const defaults = { hash: hashOf(key), origin: 1, expiresAt: 0, deleted: false, pinned: false };
  return { key, version, ...defaults, ...fields, value, size: value.length };
}

/** A store with a clock that the test sets, and writes that get rising versions. */
export function openStore({ policy = "lru", ...limits }: Partial<StoreLimits> & { policy?: string } = {}) {
  const clock = { now: 1_000 };
  const below = seeded(0);
  const store = new Store({
    maxBytes: 0,
    capacity: 0,
    ...limits,
    policy: defaultPolicies().get(policy),
    now: () => clock.now,
    random: () => below(2 ** 30) / 2 ** 30,
  });
  let version = 0;
  const set = (key: string, fields?: Partial<Entry>) => store.put(entryOf(key, ++version, fields));
  const read = (key: string) => store.read(key, hashOf(key), Infinity, true);
  return { store, clock, set, read };
}
