import type { EntryView } from "../eviction/policy.js";
import { timeOfVersion } from "../model/version.js";
import type { Records } from "./records.js";

/** What an eviction policy may see of the store. */
export function policyView(records: Records, now: () => number): EntryView {
  return {
    hash: (slot) => records.hash(slot),
    size: (slot) => records.cost(slot),
    expiresAt: (slot) => records.expiresAt(slot) || Infinity,
    // A version starts with the time of its write, so the age is the same on every owner.
    ageMs: (slot) => Math.max(0, now() - timeOfVersion(records.version(slot))),
    key: (slot) => records.key(slot),
    now,
  };
}
