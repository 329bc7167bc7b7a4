import { badRequest, CacheError } from "../../model/errors.js";
import { DEFAULT_SCAN_LIMIT, MAX_BATCH_BYTES, MAX_BATCH_ITEMS } from "../../model/limits.js";
import { compileListOrder, type ListOrder } from "../list-order.js";
import { checkNames } from "../../model/option-checks.js";
import { type CacheItem, toCacheItem } from "./cache-item.js";
import type { Dispatcher } from "./dispatcher.js";
import { SCAN_OPTIONS, type ScanOptions, scanPages } from "./scanning.js";

const SORT_KEYS = {
  key: (item) => item.key,
  size: (item) => item.size,
  expiry: (item) => item.expiresAtMs || Infinity,
  updated: (item) => item.updatedAtMs,
} satisfies Record<string, (item: CacheItem<unknown>) => string | number>;

/** The embedded cache sorts by these too; no backend records them. */
const EMBEDDED_ONLY = ["lastAccess", "accessCount"];

export interface SharedListOptions<V> extends ScanOptions, ListOrder<CacheItem<V>, keyof typeof SORT_KEYS> {
  /** From 1 to 10,000. The default is 1,000. */
  limit?: number;
}

/** Reads every entry that the scan options cover, and holds no more than the best `limit` and a page. */
export async function listItems<V>(
  dispatcher: Dispatcher<V>,
  options: SharedListOptions<V>,
): Promise<CacheItem<V>[]> {
  checkNames("list option", options, ["where", "sortBy", "order", "limit", ...SCAN_OPTIONS]);
  const { sortBy, limit = DEFAULT_SCAN_LIMIT } = options;
  if (sortBy !== undefined && EMBEDDED_ONLY.includes(sortBy)) {
    const advice = `sort by ${Object.keys(SORT_KEYS).join(", ")}`;
    throw new CacheError("UNSUPPORTED", `only the embedded Cache records ${sortBy}; ${advice}`);
  }
  const { where, compare } = compileListOrder<CacheItem<V>, CacheItem<V>>(options, SORT_KEYS);
  if (!Number.isInteger(limit) || limit < 1 || limit > MAX_BATCH_ITEMS) {
    throw badRequest(`limit must be from 1 to ${MAX_BATCH_ITEMS}; scanItems has no limit`);
  }

  let best: CacheItem<V>[] = [];
  for await (const page of scanPages(dispatcher, options, true)) {
    const wanted = page.map((item) => toCacheItem(dispatcher.serializer, item)).filter((item) => where(item));
    best = [...best, ...wanted].sort(compare).slice(0, limit);
    if (best.reduce((bytes, item) => bytes + item.size, 0) > MAX_BATCH_BYTES) {
      throw new CacheError(
        "TOO_LARGE",
        `the list is over ${MAX_BATCH_BYTES} bytes; lower limit, or use scanItems`,
      );
    }
  }
  return best;
}
