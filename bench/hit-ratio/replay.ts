import { type EntryView, insertInto, NO_SLOT, type PolicyFactory } from "../../src/eviction/policy.js";
import { SlotHeap } from "../../src/eviction/structures/slot-heap.js";
import { seededRandom } from "./synthetic.js";
import type { Trace } from "./traces.js";

/** In percent: start empty, look each key up, and insert it on a miss. `seed` picks the hash function. */
export function hitPercent(factory: PolicyFactory, trace: Trace, capacity: number, seed = 1): number {
  const random = seededRandom(seed);
  const hashes = new Int32Array(trace.keyCount).map(() => random() * 2 ** 32);
  const slots = new Int32Array(trace.keyCount).fill(NO_SLOT);
  const keys = new Int32Array(capacity);
  const entries: EntryView = {
    hash: (slot) => hashes[keys[slot]],
    size: () => 1,
    expiresAt: () => Infinity,
    ageMs: () => 0,
    key: (slot) => String(keys[slot]),
    now: () => 0,
  };
  const policy = factory({ entries, limits: { capacity, maxBytes: 0 }, random });
  const { requests } = trace;
  let hits = 0;
  let count = 0;
  for (let at = 0; at < requests.length; at++) {
    const key = requests[at];
    if (slots[key] !== NO_SLOT) {
      hits++;
      policy.access(slots[key]);
      continue;
    }
    policy.observeMiss?.(() => hashes[key]);
    policy.admit?.(hashes[key]);
    const isFull = count === capacity;
    const slot = isFull ? policy.evict() : count++;
    if (slot === NO_SLOT) continue;
    if (isFull) slots[keys[slot]] = NO_SLOT;
    keys[slot] = key;
    slots[key] = slot;
    insertInto(policy, slot, true);
  }
  return (100 * hits) / requests.length;
}

/** The same for Belady's optimum, which knows the future and evicts what is needed last. */
export function optimalHitPercent({ requests, keyCount }: Trace, capacity: number): number {
  const nextRequests = new Int32Array(requests.length);
  const upcoming = new Int32Array(keyCount).fill(requests.length);
  for (let at = requests.length - 1; at >= 0; at--) {
    nextRequests[at] = upcoming[requests[at]];
    upcoming[requests[at]] = at;
  }
  const held = new SlotHeap();
  let hits = 0;
  requests.forEach((key, at) => {
    if (held.has(key)) hits++;
    else if (held.count === capacity) held.remove(held.first);
    held.set(key, -nextRequests[at]);
  });
  return (100 * hits) / requests.length;
}
