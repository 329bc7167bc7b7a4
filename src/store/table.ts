import { NO_SLOT, type Slot } from "../eviction/policy.js";
import { LEAVES_PER_PARTITION, PARTITION_COUNT, partitionOf } from "../ring/partition.js";
import { type Address, Arena } from "./arena.js";
import { toggleDigest } from "./digest.js";
import type { Entry } from "./entry.js";
import { HashIndex } from "./hash-index.js";
import { DELETED, OWNER_AT, PINNED } from "./layout.js";
import { MinTree } from "./min-tree.js";
import { Records } from "./records.js";

class Partition extends HashIndex {
  readonly leafDigests = new Int32Array(2 * LEAVES_PER_PARTITION);
}

/**
 * The entries, and all that is derived from them: indexes, digests, totals, and the orders of
 * deadlines and tombstones. It keeps these in step, and leaves every decision to the `Store`.
 */
export class Table {
  private readonly arena = new Arena((from, to) => this.repoint(from, to));
  readonly records = new Records(this.arena);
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
  private partitions: (Partition | undefined)[] | undefined;

  constructor(private readonly partitionDigests: Int32Array) {}

  get bytes(): number {
    return this.liveBytes + this.tombstoneBytes;
  }

  get reservedBytes(): number {
    let bytes = this.arena.reservedBytes + this.records.reservedBytes;
    for (const partition of this.partitions ?? []) {
      if (partition) bytes += partition.reservedBytes + partition.leafDigests.byteLength;
    }
    return bytes;
  }

  partition(partition: number): Partition | undefined {
    return this.partitions?.[partition];
  }

  reserve(slots: number): void {
    this.records.reserve(slots);
    this.deadlines.reserve(slots);
    this.tombstones.reserve(slots);
  }

  find(key: string | undefined, hash: number): Slot {
    return this.partition(partitionOf(hash))?.find(hash, key, this.records) ?? NO_SLOT;
  }

  add(entry: Entry, keyBytes: number, value: Uint8Array): Slot {
    const slot = this.records.add(entry, keyBytes, value);
    const partition = this.partitionFor(entry.hash);
    partition.add(entry.hash, slot);
    this.enter(slot, partition);
    return slot;
  }

  /** The slot holds a live entry with the same key. */
  overwrite(slot: Slot, entry: Entry, keyBytes: number, value: Uint8Array): void {
    const partition = this.partitionFor(entry.hash);
    this.toggle(slot, partition);
    this.count(slot, -1);
    this.records.overwrite(slot, entry, keyBytes, value);
    this.enter(slot, partition);
  }

  /** Turns a live entry into a tombstone with the same stamp, and so the same digest. */
  bury(slot: Slot): void {
    this.count(slot, -1);
    this.records.bury(slot);
    this.count(slot, 1);
    this.tombstones.include(slot, this.records.version(slot));
  }

  remove(slot: Slot): void {
    const { records } = this;
    const hash = records.hash(slot);
    const version = records.version(slot);
    const deleted = records.flags(slot) === DELETED;
    const partition = this.partitionFor(hash);
    this.toggle(slot, partition);
    this.count(slot, -1);
    partition.remove(hash, slot);
    records.remove(slot);
    if (deleted) this.tombstones.exclude(slot, version);
  }

  private partitionFor(hash: number): Partition {
    this.partitions ??= new Array<Partition | undefined>(PARTITION_COUNT);
    const partition = partitionOf(hash);
    return (this.partitions[partition] ??= new Partition(this.arena, ~partition));
  }

  private repoint(from: Address, to: Address): void {
    const owner = this.arena.view(to).getInt32(this.arena.offset(to) + OWNER_AT, true);
    if (owner >= 0) this.records.repoint(owner, from, to);
    else this.partitions![~owner]!.cell = to;
  }

  private enter(slot: Slot, partition: Partition): void {
    const { records } = this;
    this.toggle(slot, partition);
    this.count(slot, 1);
    const expiresAt = records.expiresAt(slot);
    if (expiresAt !== 0) this.deadlines.include(slot, expiresAt);
    else if (records.flags(slot) === DELETED) this.tombstones.include(slot, records.version(slot));
  }

  private toggle(slot: Slot, { leafDigests }: Partition): void {
    const { records, partitionDigests } = this;
    const hash = records.hash(slot);
    toggleDigest(partitionDigests, leafDigests, hash, records.version(slot), records.origin(slot));
  }

  private count(slot: Slot, sign: 1 | -1): void {
    const flags = this.records.flags(slot);
    const bytes = sign * this.records.cost(slot);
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
