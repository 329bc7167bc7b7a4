import type { EntryView } from "../eviction/policy.js";
import type { Records } from "./records.js";

const VERSIONS_PER_MS = 2048;

/** What an eviction policy may see of the store. */
export function policyView(records: Records, now: () => number): EntryView {
  return {
    hash: (slot) => records.hash(slot),
    size: (slot) => records.cost(slot),
    expiresAt: (slot) => records.expiresAt(slot) || Infinity,
    // A version starts with the time of its write, so the age is the same on every owner.
    ageMs: (slot) => Math.max(0, now() - Math.floor(records.version(slot) / VERSIONS_PER_MS)),
    key: (slot) => records.key(slot),
    now,
  };
}
