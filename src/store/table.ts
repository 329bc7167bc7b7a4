import type { Slot } from "../eviction/policy.js";
import { type Address, Arena } from "./arena.js";
import { Digests } from "./digest.js";
import type { Entry } from "./entry.js";
import { HashIndex } from "./hash-index.js";
import { DELETED, OWNER_AT, PINNED, costOf, flagsOf } from "./layout.js";
import { MinTree } from "./min-tree.js";
import { Records } from "./records.js";

/**
 * The entries, and all that is derived from them: indexes, digests, totals, and the orders of
 * deadlines and tombstones. It keeps these in step, and leaves every decision to the `Store`.
 */
export class Table {
  readonly arena = new Arena((from, to) => this.repoint(from, to));
  readonly records = new Records(this.arena);
  readonly index = new HashIndex(this.arena);
  readonly digests: Digests;
  /** Not told of overwrites and removals, which would cost them a scan; its bound may be early. */
  readonly deadlines = new MinTree((slot) => (this.records.holds(slot) ? this.records.expiresAt(slot) : 0));
  /** By version, and exact. */
  readonly tombstones = new MinTree((slot) =>
    this.records.holds(slot) && this.records.flags(slot) === DELETED ? this.records.version(slot) : 0,
  );
  /** Live entries, the pinned ones included. */
  liveCount = 0;
  liveBytes = 0;
  pinnedCount = 0;
  pinnedBytes = 0;
  tombstoneCount = 0;
  tombstoneBytes = 0;

  constructor(partitionDigests: Int32Array) {
    this.digests = new Digests(partitionDigests);
  }

  get bytes(): number {
    return this.liveBytes + this.tombstoneBytes;
  }

  get reservedBytes(): number {
    const parts = [this.arena, this.records, this.index, this.digests];
    return parts.reduce((bytes, part) => bytes + part.reservedBytes, 0);
  }

  reserve(slots: number): void {
    this.records.reserve(slots);
    this.deadlines.reserve(slots);
    this.tombstones.reserve(slots);
  }

  find(key: string | undefined, hash: number): Slot {
    return this.index.find(hash, key, this.records);
  }

  add(entry: Entry, keyBytes: number, value: Uint8Array): Slot {
    const slot = this.records.add(entry, keyBytes, value);
    this.index.add(entry.hash, slot);
    this.enter(slot, entry, costOf(keyBytes, value.length));
    return slot;
  }

  /** The slot holds a live entry with the same key. */
  overwrite(slot: Slot, entry: Entry, keyBytes: number, value: Uint8Array): void {
    const { records } = this;
    this.digests.toggle(entry.hash, records.version(slot), records.origin(slot));
    this.count(records.flags(slot), costOf(keyBytes, records.valueBytes(slot)), -1);
    records.overwrite(slot, entry, keyBytes, value);
    this.enter(slot, entry, costOf(keyBytes, value.length));
  }

  /** Turns a live entry into a tombstone with the same stamp, and so the same digest. */
  bury(slot: Slot): void {
    const { records } = this;
    this.count(records.flags(slot), records.cost(slot), -1);
    records.bury(slot);
    this.count(DELETED, records.cost(slot), 1);
    this.tombstones.include(slot, records.version(slot));
  }

  remove(slot: Slot): void {
    const { records } = this;
    const hash = records.hash(slot);
    const version = records.version(slot);
    const flags = records.flags(slot);
    this.digests.toggle(hash, version, records.origin(slot));
    this.count(flags, records.cost(slot), -1);
    this.index.remove(hash, slot);
    records.remove(slot);
    if (flags === DELETED) this.tombstones.exclude(slot, version);
  }

  private repoint(from: Address, to: Address): void {
    const owner = this.arena.view(to).getInt32(this.arena.offset(to) + OWNER_AT, true);
    if (owner >= 0) this.records.repoint(owner, from, to);
    else this.index.repoint(~owner, to);
  }

  private enter(slot: Slot, entry: Entry, cost: number): void {
    this.digests.toggle(entry.hash, entry.version, entry.origin);
    this.count(flagsOf(entry), cost, 1);
    if (entry.deleted) this.tombstones.include(slot, entry.version);
    else if (entry.expiresAt !== 0) this.deadlines.include(slot, this.records.expiresAt(slot));
  }

  private count(flags: number, cost: number, sign: 1 | -1): void {
    const bytes = sign * cost;
    if (flags === DELETED) {
      this.tombstoneCount += sign;
      this.tombstoneBytes += bytes;
      return;
    }
    this.liveCount += sign;
    this.liveBytes += bytes;
    if (flags === PINNED) {
      this.pinnedCount += sign;
      this.pinnedBytes += bytes;
    }
  }
}
