import { Buffer } from "node:buffer";
import { NO_SLOT, type Slot } from "../eviction/policy.js";
import { NO_BYTES } from "../model/operation.js";
import { type Address, type Arena, NO_ADDRESS, cellBytesOf } from "./arena.js";
import type { Entry } from "./entry.js";
import {
  DELETED,
  EXPIRY_HIGH_AT,
  EXPIRY_LOW_AT,
  FLAG_BITS,
  HASH_AT,
  KEY_AT,
  KEY_BYTES_AT,
  LINK_BYTES,
  MAX_EXPIRES_AT,
  MAX_INLINE_BYTES,
  NEXT_PIECE_AT,
  ORIGIN_AT,
  OWNER_AT,
  PIECE_DATA_AT,
  PINNED,
  SIZE_AND_FLAGS_AT,
  VERSION_AT,
  costOf,
  flagsOf,
  headClassOf,
  inlineBytesOf,
  pieceClassOf,
  pieceDataBytesOf,
} from "./layout.js";

/** Entries as bytes in the arena. Each is known by a slot, which stays the same when it moves. */
export class Records {
  /** The address of each slot's head. A free slot holds -2 minus the next free slot. */
  private heads = new Int32Array(0);
  private firstFree = NO_SLOT;
  /** The slots ever used. */
  slotCount = 0;

  constructor(private readonly arena: Arena) {}

  /** Outside the arena. */
  get reservedBytes(): number {
    return this.slotCount * Int32Array.BYTES_PER_ELEMENT;
  }

  /** `reserve` must come before the next `add`. */
  get full(): boolean {
    return this.firstFree === NO_SLOT && this.slotCount === this.heads.length;
  }

  reserve(slots: number): void {
    const grown = new Int32Array(slots);
    grown.set(this.heads);
    this.heads = grown;
  }

  holds(slot: Slot): boolean {
    return slot < this.slotCount && this.heads[slot] >= 0;
  }

  head(slot: Slot): Address {
    return this.heads[slot];
  }

  add(entry: Entry, keyBytes: number, value: Uint8Array): Slot {
    const head = this.arena.allocate(headClassOf(keyBytes, value.length));
    let slot = this.firstFree;
    if (slot === NO_SLOT) slot = this.slotCount++;
    else this.firstFree = -2 - this.heads[slot];
    this.writeKey(slot, head, entry, keyBytes);
    this.writeContent(slot, entry, keyBytes, value);
    return slot;
  }

  /** `entry` has the slot's key. */
  overwrite(slot: Slot, entry: Entry, keyBytes: number, value: Uint8Array): void {
    this.freePieces(slot);
    const sizeClass = headClassOf(keyBytes, value.length);
    if (cellBytesOf(sizeClass) !== this.arena.cellBytes(this.heads[slot])) {
      this.arena.free(this.heads[slot]);
      this.writeKey(slot, this.arena.allocate(sizeClass), entry, keyBytes);
    }
    this.writeContent(slot, entry, keyBytes, value);
  }

  /** Makes the entry a tombstone with the same stamp. */
  bury(slot: Slot): void {
    const { arena } = this;
    this.freePieces(slot);
    const keyBytes = this.keyBytes(slot);
    const old = this.heads[slot];
    const head = arena.allocate(headClassOf(keyBytes, 0));
    const view = arena.view(head);
    const at = arena.offset(head);
    arena.copyOut(old, 0, KEY_AT + keyBytes, arena.bytes(head), at);
    view.setInt32(at + SIZE_AND_FLAGS_AT, DELETED, true);
    view.setInt32(at + EXPIRY_LOW_AT, 0, true);
    view.setUint16(at + EXPIRY_HIGH_AT, 0, true);
    this.heads[slot] = head;
    arena.free(old);
  }

  remove(slot: Slot): void {
    this.freePieces(slot);
    this.arena.free(this.heads[slot]);
    this.heads[slot] = -2 - this.firstFree;
    this.firstFree = slot;
  }

  /** One of the slot's cells has moved. */
  repoint(slot: Slot, from: Address, to: Address): void {
    let cell = this.heads[slot];
    if (cell === from) {
      this.heads[slot] = to;
      return;
    }
    let linkAt = KEY_AT + this.keyBytes(slot);
    while (this.int32(cell, linkAt) !== from) {
      cell = this.int32(cell, linkAt);
      linkAt = NEXT_PIECE_AT;
    }
    this.setInt32(cell, linkAt, to);
  }

  hash(slot: Slot): number {
    return this.int32(this.heads[slot], HASH_AT) >>> 0;
  }

  version(slot: Slot): number {
    const head = this.heads[slot];
    return this.arena.view(head).getFloat64(this.arena.offset(head) + VERSION_AT, true);
  }

  origin(slot: Slot): number {
    return this.int32(this.heads[slot], ORIGIN_AT) >>> 0;
  }

  /** `DELETED`, `PINNED` or 0. */
  flags(slot: Slot): number {
    return this.int32(this.heads[slot], SIZE_AND_FLAGS_AT) & (DELETED | PINNED);
  }

  expiresAt(slot: Slot): number {
    const head = this.heads[slot];
    return readExpiry(this.arena.view(head), this.arena.offset(head));
  }

  keyBytes(slot: Slot): number {
    const head = this.heads[slot];
    return this.arena.view(head).getUint16(this.arena.offset(head) + KEY_BYTES_AT, true);
  }

  valueBytes(slot: Slot): number {
    return this.int32(this.heads[slot], SIZE_AND_FLAGS_AT) >>> FLAG_BITS;
  }

  cost(slot: Slot): number {
    return costOf(this.keyBytes(slot), this.valueBytes(slot));
  }

  key(slot: Slot): string {
    const head = this.heads[slot];
    const start = this.arena.offset(head) + KEY_AT;
    return this.arena.bytes(head).toString("utf8", start, start + this.keyBytes(slot));
  }

  hasKey(slot: Slot, key: string): boolean {
    const head = this.heads[slot];
    const view = this.arena.view(head);
    const at = this.arena.offset(head);
    const keyBytes = view.getUint16(at + KEY_BYTES_AT, true);
    // Only ASCII is as long in UTF-8 as in UTF-16, and it is compared without being decoded.
    if (keyBytes !== key.length) return keyBytes > key.length && this.key(slot) === key;
    for (let i = 0; i < keyBytes; i++) {
      if (view.getInt8(at + KEY_AT + i) !== key.charCodeAt(i)) return false;
    }
    return true;
  }

  toEntry(slot: Slot, key: string, maxValueBytes: number): Entry {
    const head = this.heads[slot];
    const view = this.arena.view(head);
    const at = this.arena.offset(head);
    const sizeAndFlags = view.getInt32(at + SIZE_AND_FLAGS_AT, true);
    const size = sizeAndFlags >>> FLAG_BITS;
    const valueAt = KEY_AT + view.getUint16(at + KEY_BYTES_AT, true);
    return {
      key,
      hash: view.getUint32(at + HASH_AT, true),
      version: view.getFloat64(at + VERSION_AT, true),
      origin: view.getUint32(at + ORIGIN_AT, true),
      expiresAt: readExpiry(view, at),
      deleted: (sizeAndFlags & DELETED) !== 0,
      pinned: (sizeAndFlags & PINNED) !== 0,
      size,
      value: size > maxValueBytes ? undefined : this.readValue(head, valueAt, size),
    };
  }

  private readValue(head: Address, valueAt: number, size: number): Uint8Array {
    if (size === 0) return NO_BYTES;
    const { arena } = this;
    const value = Buffer.allocUnsafe(size);
    if (size <= MAX_INLINE_BYTES) {
      arena.copyOut(head, valueAt, size, value, 0);
      return value;
    }
    let end = size - inlineBytesOf(size);
    arena.copyOut(head, valueAt + LINK_BYTES, size - end, value, end);
    for (let piece = this.int32(head, valueAt); piece !== NO_ADDRESS;) {
      const length = arena.cellBytes(piece) - PIECE_DATA_AT;
      end -= length;
      arena.copyOut(piece, PIECE_DATA_AT, length, value, end);
      piece = this.int32(piece, NEXT_PIECE_AT);
    }
    return value;
  }

  private writeKey(slot: Slot, head: Address, { key, hash }: Entry, keyBytes: number): void {
    const view = this.arena.view(head);
    const at = this.arena.offset(head);
    this.heads[slot] = head;
    view.setInt32(at + OWNER_AT, slot, true);
    view.setUint32(at + HASH_AT, hash, true);
    view.setUint16(at + KEY_BYTES_AT, keyBytes, true);
    if (keyBytes !== key.length) this.arena.bytes(head).write(key, at + KEY_AT, keyBytes);
    else for (let i = 0; i < keyBytes; i++) view.setUint8(at + KEY_AT + i, key.charCodeAt(i));
  }

  private writeContent(slot: Slot, entry: Entry, keyBytes: number, value: Uint8Array): void {
    const head = this.heads[slot];
    const view = this.arena.view(head);
    const at = this.arena.offset(head);
    const expiresAt = entry.deleted ? 0 : Math.min(entry.expiresAt, MAX_EXPIRES_AT);
    view.setFloat64(at + VERSION_AT, entry.version, true);
    view.setUint32(at + ORIGIN_AT, entry.origin, true);
    view.setInt32(at + SIZE_AND_FLAGS_AT, (value.length << FLAG_BITS) | flagsOf(entry), true);
    view.setUint32(at + EXPIRY_LOW_AT, expiresAt, true);
    view.setUint16(at + EXPIRY_HIGH_AT, expiresAt / 2 ** 32, true);
    if (value.length > MAX_INLINE_BYTES) this.writePieces(slot, KEY_AT + keyBytes, value);
    else this.arena.bytes(head).set(value, at + KEY_AT + keyBytes);
  }

  /** The chain runs from the end of the value, so the few pieces that can move come first. */
  private writePieces(slot: Slot, linkAt: number, value: Uint8Array): void {
    const { arena } = this;
    let first = NO_ADDRESS;
    let start = 0;
    while (value.length - start > MAX_INLINE_BYTES) {
      const sizeClass = pieceClassOf(value.length - start);
      const end = start + pieceDataBytesOf(sizeClass);
      const piece = arena.allocate(sizeClass);
      this.setInt32(piece, OWNER_AT, slot);
      this.setInt32(piece, NEXT_PIECE_AT, first);
      arena.bytes(piece).set(value.subarray(start, end), arena.offset(piece) + PIECE_DATA_AT);
      first = piece;
      start = end;
    }
    const head = this.heads[slot];
    this.setInt32(head, linkAt, first);
    arena.bytes(head).set(value.subarray(start), arena.offset(head) + linkAt + LINK_BYTES);
  }

  /** Freeing a piece may move this entry's head or another piece, so the chain is kept whole. */
  private freePieces(slot: Slot): void {
    if (this.valueBytes(slot) <= MAX_INLINE_BYTES) return;
    const linkAt = KEY_AT + this.keyBytes(slot);
    for (;;) {
      const piece = this.int32(this.heads[slot], linkAt);
      if (piece === NO_ADDRESS) return;
      this.setInt32(this.heads[slot], linkAt, this.int32(piece, NEXT_PIECE_AT));
      this.arena.free(piece);
    }
  }

  private int32(cell: Address, fieldAt: number): number {
    return this.arena.view(cell).getInt32(this.arena.offset(cell) + fieldAt, true);
  }

  private setInt32(cell: Address, fieldAt: number, value: number): void {
    this.arena.view(cell).setInt32(this.arena.offset(cell) + fieldAt, value, true);
  }
}

function readExpiry(view: DataView, at: number): number {
  const high = view.getUint16(at + EXPIRY_HIGH_AT, true);
  return high * 2 ** 32 + view.getUint32(at + EXPIRY_LOW_AT, true);
}
