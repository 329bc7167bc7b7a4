/** Copies and entries as tables: the bodies of HintReplay and List, and parts of those of Replicate. */
import type * as wire from "../../../../gen/hypercache/peer/v2/tables.js";
import type { HintReplayRequest, ListReply } from "../../../replication/messages.js";
import type { Entry } from "../../../store/entry.js";
import { finite, version } from "../fields.js";
import type { Mapping, Shape } from "../protocol.js";
import { checkColumns, countOf, optional } from "./columns.js";

type Copy = Omit<Entry, "key" | "hash">;

export const ENTRIES_SHAPE: Shape = { 3: {} };

export function toCopies(copies: Copy[]): wire.Copies {
  const values: Uint8Array[] = [];
  for (const { value } of copies) if (value !== undefined) values.push(value);
  return {
    versions: copies.map((copy) => copy.version),
    origins: copies.map((copy) => copy.origin),
    sizes: copies.map((copy) => copy.value?.length ?? copy.size),
    hasValue: optional(copies.map((copy) => copy.value !== undefined)),
    values,
    expiresAtMs: optional(copies.map((copy) => copy.expiresAt)),
    deleted: optional(copies.map((copy) => copy.deleted)),
    pinned: optional(copies.map((copy) => copy.pinned)),
  };
}

/** Checks the whole table, and returns the value of each row. Values are views of their frame. */
export function checkedValues(copies: wire.Copies, rows: number): (Uint8Array | undefined)[] {
  const { versions, origins, sizes, hasValue, values, expiresAtMs, deleted, pinned } = copies;
  checkColumns(rows, [versions, origins, sizes], [hasValue, expiresAtMs, deleted, pinned]);
  checkColumns(countOf(hasValue), [values]);
  versions.forEach(version);
  expiresAtMs.forEach(finite);
  let next = 0;
  return sizes.map((size, row) => {
    const value = hasValue[row] ? values[next++] : undefined;
    if (value === undefined || value.length === size) return value;
    throw new Error(`a value of ${value.length} bytes has the size ${size}`);
  });
}

export function toEntries(entries: Entry[]): wire.Entries {
  return {
    keys: entries.map((entry) => entry.key),
    hashes: entries.map((entry) => entry.hash),
    copies: toCopies(entries),
  };
}

export function fromEntries(table: wire.Entries | undefined): Entry[] {
  if (table === undefined) return [];
  const { keys, hashes } = table;
  checkColumns(keys.length, [hashes]);
  const copies = table.copies ?? toCopies([]);
  const values = checkedValues(copies, keys.length);
  return keys.map((key, row) => ({
    key,
    hash: hashes[row],
    version: copies.versions[row],
    origin: copies.origins[row],
    expiresAt: copies.expiresAtMs[row] ?? 0,
    deleted: copies.deleted[row] ?? false,
    pinned: copies.pinned[row] ?? false,
    size: copies.sizes[row],
    value: values[row],
  }));
}

export const ENTRIES: Mapping<HintReplayRequest, wire.Entries> = {
  shape: ENTRIES_SHAPE,
  toWire: ({ entries }) => toEntries(entries),
  fromWire: (table) => ({ entries: fromEntries(table) }),
};

export const LISTING: Mapping<ListReply, wire.Listing> = {
  shape: { 3: {}, 4: ENTRIES_SHAPE },
  toWire: (reply) => ({ ...reply, entries: toEntries(reply.entries) }),
  fromWire(listing) {
    for (const { versions } of listing.floors) versions.forEach(version);
    return { ...listing, entries: fromEntries(listing.entries) };
  },
};
