/**
 * A look-up is a chain of cache misses, each waiting for the last: bucket, slot, entry. Taking one
 * link at a time for a whole batch lets the processor wait for many at once. JavaScript has no
 * prefetch instruction, so these are plain reads, kept alive by being written somewhere.
 */
import { NO_SLOT } from "../eviction/policy.js";
import type { Table } from "./table.js";

/** More would push its own beginning out of the processor's cache. */
const MAX_KEYS = 256;
const CACHE_LINE_BYTES = 64;
/** Beyond the start of an entry, the processor sees the pattern by itself. */
const ENTRY_BYTES = 3 * CACHE_LINE_BYTES;

const found = new Int32Array(MAX_KEYS);

export function prefetch(table: Table, hashes: ArrayLike<number>, count: number, forWrites: boolean): void {
  const { arena, digests, index, records } = table;
  const keys = Math.min(count, MAX_KEYS);
  for (let i = 0; i < keys; i++) found[i] = index.peek(hashes[i]);
  if (forWrites) for (let i = 0; i < keys; i++) found[i] = digests.peek(hashes[i]);
  let held = 0;
  for (let i = 0; i < keys; i++) {
    const slot = table.find(undefined, hashes[i]);
    if (slot !== NO_SLOT) found[held++] = slot;
  }
  for (let i = 0; i < held; i++) found[i] = records.head(found[i]);
  for (let i = 0; i < held; i++) {
    const head = found[i];
    const view = arena.view(head);
    const at = arena.offset(head);
    const last = Math.min(arena.cellBytes(head), ENTRY_BYTES) - 1;
    found[i] = view.getInt8(at) ^ view.getInt8(at + (last >> 1)) ^ view.getInt8(at + last);
  }
}
