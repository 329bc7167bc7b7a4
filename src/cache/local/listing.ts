import type { Slot } from "../../eviction/policy.js";
import { checkChoice, checkCount, checkFunction, checkNames } from "../../model/option-checks.js";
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
  expiry: ({ entry }) => entry.expiresAt ?? Infinity,
} satisfies Record<string, (row: Row) => string | number>;

export interface ListOptions<V> {
  where?: (entry: CacheEntry<V>) => boolean;
  /** Keys sort by UTF-16 code unit. Entries that never expire count as expiring last. */
  sortBy?: keyof typeof SORT_KEYS;
  order?: "asc" | "desc";
  /** 0 is no limit. */
  limit?: number;
}

/** The slots of the entries whose time is not up. */
export function liveSlots<V>(table: EntryTable<V>): Slot[] {
  const nowMs = table.now();
  const slots: Slot[] = [];
  for (let slot = 0; slot < table.values.length; slot++) {
    if (table.isLive(slot) && table.deadline(slot) > nowMs) slots.push(slot);
  }
  return slots;
}

/** The predicate sees a snapshot, so it may use the cache. */
export function listEntries<V>(table: EntryTable<V>, options: ListOptions<V>): CacheEntry<V>[] {
  checkNames("list option", options, ["where", "sortBy", "order", "limit"]);
  const { where = () => true, sortBy = "key", order = "asc", limit = 0 } = options;
  checkFunction("where", where);
  checkChoice("sortBy", sortBy, Object.keys(SORT_KEYS));
  checkChoice("order", order, ["asc", "desc"]);
  checkCount("limit", limit);

  const sortKey: (row: Row) => string | number = SORT_KEYS[sortBy];
  const sign = order === "asc" ? 1 : -1;
  return liveSlots(table)
    .map((slot) => ({ entry: table.describe(slot), lastAccess: table.lastAccess(slot) }))
    .filter(({ entry }) => where(entry))
    .sort((a, b) => sign * (compare(sortKey(a), sortKey(b)) || compare(a.entry.key, b.entry.key)))
    .slice(0, limit || undefined)
    .map(({ entry }) => entry);
}

function compare<T>(a: T, b: T): number {
  return a < b ? -1 : a > b ? 1 : 0;
}
