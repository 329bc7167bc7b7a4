/**
 * How an entry lies in the arena, and so what it costs.
 *
 *     head:   slot | hash | version | origin | size, flags | expiry | key length | key | value
 *     piece:  slot | next piece | part of the value
 *
 * A large value is cut into pieces that fill their cells exactly: whole pages, and then a few
 * smaller cells. Only its last bytes stay in the head, after the address of the first piece.
 */
import { PAGE_BYTES, cellBytesOf, cellCostOf, classOf } from "./arena.js";
import type { Entry } from "./entry.js";

/** Every cell starts with its slot, or an index with `~partition`, so that a moved one can be traced. */
export const OWNER_AT = 0;
export const HASH_AT = 4;
export const VERSION_AT = 8;
export const ORIGIN_AT = 16;
export const SIZE_AND_FLAGS_AT = 20;
export const EXPIRY_LOW_AT = 24;
export const EXPIRY_HIGH_AT = 28;
export const KEY_BYTES_AT = 30;
export const KEY_AT = 32;

export const NEXT_PIECE_AT = 4;
export const PIECE_DATA_AT = 8;
export const LINK_BYTES = 4;

export const DELETED = 1;
export const PINNED = 2;
export const FLAG_BITS = 2;

export const MAX_VALUE_BYTES = 2 ** (31 - FLAG_BITS) - 1;
/** 48 bits of milliseconds: the year 10,889. */
export const MAX_EXPIRES_AT = 2 ** 48 - 1;

/** Above an eighth of a page the classes are too far apart to hold a value without waste. */
export const MAX_INLINE_BYTES = PAGE_BYTES / 8 - PIECE_DATA_AT;

/** An entry's share of the slot table, the index, the two trees and the policy's arrays. */
const BOOKKEEPING_BYTES = 40;
/** The part of that which stays when the entry goes. */
export const IDLE_SLOT_BYTES = 26;
const PAGE_DATA_BYTES = PAGE_BYTES - PIECE_DATA_AT;

export function flagsOf({ deleted, pinned }: Entry): number {
  return deleted ? DELETED : pinned ? PINNED : 0;
}

/** The class of the largest piece that `restBytes` of value can fill. */
export function pieceClassOf(restBytes: number): number {
  return Math.ceil(PAGE_BYTES / (restBytes + PIECE_DATA_AT));
}

export function pieceDataBytesOf(sizeClass: number): number {
  return cellBytesOf(sizeClass) - PIECE_DATA_AT;
}

/** How much of a value stays in the head. */
export function inlineBytesOf(valueBytes: number): number {
  let rest = valueBytes % PAGE_DATA_BYTES;
  while (rest > MAX_INLINE_BYTES) rest -= pieceDataBytesOf(pieceClassOf(rest));
  return rest;
}

export function headClassOf(keyBytes: number, valueBytes: number): number {
  const tail = valueBytes > MAX_INLINE_BYTES ? LINK_BYTES + inlineBytesOf(valueBytes) : valueBytes;
  return classOf(KEY_AT + keyBytes + tail);
}

/** What an entry counts for against `maxBytes`. A tombstone has a value of 0 bytes. */
export function costOf(keyBytes: number, valueBytes: number): number {
  let cost = BOOKKEEPING_BYTES + cellCostOf(headClassOf(keyBytes, valueBytes));
  if (valueBytes <= MAX_INLINE_BYTES) return cost;
  cost += Math.floor(valueBytes / PAGE_DATA_BYTES) * PAGE_BYTES;
  for (let rest = valueBytes % PAGE_DATA_BYTES; rest > MAX_INLINE_BYTES;) {
    const sizeClass = pieceClassOf(rest);
    cost += cellCostOf(sizeClass);
    rest -= pieceDataBytesOf(sizeClass);
  }
  return cost;
}
