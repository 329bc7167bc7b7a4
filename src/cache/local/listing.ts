import type { Slot } from "../../eviction/policy.js";
import { checkCount, checkNames } from "../../model/option-checks.js";
import { compileListOrder, type ListOrder } from "../list-order.js";
import type { EntryTable } from "./entry-table.js";
import type { CacheEntry } from "./entry.js";

interface Row {
  entry: CacheEntry<unknown>;
  /** Finer than the entry's whole milliseconds. */
  lastAccess: number;
}

const SORT_KEYS = {
  key: ({ entry }) => entry.key,
  size: ({ entry }) => entry.size,
  lastAccess: (row) => row.lastAccess,
  accessCount: ({ entry }) => entry.accessCount,
  expiry: ({ entry }) => entry.expiresAtMs || Infinity,
} satisfies Record<string, (row: Row) => string | number>;

export interface ListOptions<V> extends ListOrder<CacheEntry<V>, keyof typeof SORT_KEYS> {
  /** 0 is no limit. */
  limit?: number;
}

/** The slots of the entries whose time is not up. */
export function liveSlots<V>(table: EntryTable<V>): Slot[] {
  const nowMs = table.now();
  return table.slots().filter((slot) => table.deadline(slot) > nowMs);
}

/** The predicate sees a snapshot, so it may use the cache. */
export function listEntries<V>(table: EntryTable<V>, options: ListOptions<V>): CacheEntry<V>[] {
  checkNames("list option", options, ["where", "sortBy", "order", "limit"]);
  const { where, compare } = compileListOrder<CacheEntry<V>, Row>(options, SORT_KEYS);
  const limit = checkCount("limit", options.limit ?? 0);
  return liveSlots(table)
    .map((slot) => ({ entry: table.describe(slot), lastAccess: table.lastAccess(slot) }))
    .filter(({ entry }) => where(entry))
    .sort(compare)
    .slice(0, limit || undefined)
    .map(({ entry }) => entry);
}
