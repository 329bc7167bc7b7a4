import { checkChoice, checkFunction } from "../model/option-checks.js";

export interface ListOrder<Entry, SortKey extends string> {
  where?: (entry: Entry) => boolean;
  /** The default is `key`, by UTF-16 code unit. Entries that never expire count as expiring last. */
  sortBy?: SortKey;
  order?: "asc" | "desc";
}

type SortKeys<Row> = Record<string, (row: Row) => string | number> & { key: (row: Row) => string };

/** Checks the options that every `list` takes. Rows that sort alike are ordered by key. */
export function compileListOrder<Entry, Row>(
  { where = () => true, sortBy = "key", order = "asc" }: ListOrder<Entry, string>,
  sortKeys: SortKeys<Row>,
): { where: (entry: Entry) => boolean; compare: (a: Row, b: Row) => number } {
  checkFunction("where", where);
  checkChoice("sortBy", sortBy, Object.keys(sortKeys));
  checkChoice("order", order, ["asc", "desc"]);
  const { [sortBy]: sortKey, key } = sortKeys;
  const sign = order === "asc" ? 1 : -1;
  return {
    where,
    compare: (a, b) => sign * (ascending(sortKey(a), sortKey(b)) || ascending(key(a), key(b))),
  };
}

function ascending<T>(a: T, b: T): number {
  return a < b ? -1 : a > b ? 1 : 0;
}
