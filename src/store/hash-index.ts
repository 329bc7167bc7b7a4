/**
 * One partition's map from key to slot: open addressing with linear probing, and deletion by
 * shifting back (Knuth, algorithm 6.4R). A bucket holds the whole hash beside the slot, so only a
 * likely match touches an entry. With a table for each partition, a resize moves one 4,096th of
 * the keys.
 *
 * A table that fits is a cell of the arena, where an outgrown one is at once room for entries. Left
 * to the garbage collector, outgrown tables took as much memory as those in use.
 */
import { NO_SLOT, type Slot } from "../eviction/policy.js";
import { type Address, type Arena, NO_ADDRESS, PAGE_BYTES, cellBytesOf, classOf } from "./arena.js";
import { OWNER_AT } from "./layout.js";

export interface KeyMatcher {
  hasKey(slot: Slot, key: string): boolean;
}

const MIN_BUCKETS = 7;
const MAX_LOAD = 0.8;
const MIN_LOAD = 0.25;
const LOAD_AFTER_RESIZE = 0.6;

const FIRST_BUCKET_AT = 4;
/** A hash, then the slot + 1, so that 0 is an empty bucket. */
const BUCKET_BYTES = 8;
const OCCUPANT_AT = 4;
const MAX_CELL_BYTES = PAGE_BYTES / 2;

export class HashIndex {
  size = 0;
  /** Whoever owns the arena sets this when the cell moves. */
  cell: Address = NO_ADDRESS;
  /** In place of a cell, for a table too large for one. */
  private own: DataView | undefined = undefined;
  private buckets = 0;

  /** `owner` is written at the start of the cell. */
  constructor(
    private readonly arena: Arena,
    private readonly owner: number,
  ) {
    this.allocate(MIN_BUCKETS);
  }

  /** Outside the arena. */
  get reservedBytes(): number {
    return this.own?.byteLength ?? 0;
  }

  /** Without a key, any slot with this hash. */
  find(hash: number, key: string | undefined, keys: KeyMatcher): Slot {
    const { view, start } = this;
    for (let bucket = this.home(hash); ; bucket = this.next(bucket)) {
      const at = start + bucket * BUCKET_BYTES;
      const slot = view.getInt32(at + OCCUPANT_AT, true) - 1;
      if (slot === NO_SLOT) return NO_SLOT;
      if (view.getInt32(at, true) === (hash | 0) && (key === undefined || keys.hasKey(slot, key))) return slot;
    }
  }

  add(hash: number, slot: Slot): void {
    if (++this.size > this.buckets * MAX_LOAD) this.resize();
    this.place(this.view, this.start, hash, slot + 1);
  }

  remove(hash: number, slot: Slot): void {
    const { view, start } = this;
    const occupantAt = start + OCCUPANT_AT;
    let hole = this.home(hash);
    while (view.getInt32(occupantAt + hole * BUCKET_BYTES, true) !== slot + 1) hole = this.next(hole);
    for (let bucket = this.next(hole); ; bucket = this.next(bucket)) {
      const occupant = view.getInt32(occupantAt + bucket * BUCKET_BYTES, true);
      if (occupant === 0) break;
      const itsHash = view.getInt32(start + bucket * BUCKET_BYTES, true);
      const wanted = this.home(itsHash);
      const stays = hole < bucket ? hole < wanted && wanted <= bucket : hole < wanted || wanted <= bucket;
      if (stays) continue;
      view.setInt32(start + hole * BUCKET_BYTES, itsHash, true);
      view.setInt32(occupantAt + hole * BUCKET_BYTES, occupant, true);
      hole = bucket;
    }
    view.setInt32(occupantAt + hole * BUCKET_BYTES, 0, true);
    if (--this.size < this.buckets * MIN_LOAD && this.buckets > MIN_BUCKETS) this.resize();
  }

  /** The slots whose unsigned hash is in [fromHash, toHash). */
  slots(fromHash = 0, toHash = Infinity): Slot[] {
    const { view, start } = this;
    const slots: Slot[] = [];
    for (let at = start; at < start + this.buckets * BUCKET_BYTES; at += BUCKET_BYTES) {
      const hash = view.getUint32(at, true);
      const occupant = view.getInt32(at + OCCUPANT_AT, true);
      if (occupant !== 0 && hash >= fromHash && hash < toHash) slots.push(occupant - 1);
    }
    return slots;
  }

  private get view(): DataView {
    return this.own ?? this.arena.view(this.cell);
  }

  /** Where the first bucket is in `view`. */
  private get start(): number {
    return this.own === undefined ? this.arena.offset(this.cell) + FIRST_BUCKET_AT : 0;
  }

  private resize(): void {
    const { view: oldView, start: oldStart, buckets: oldBuckets, cell: oldCell } = this;
    this.allocate(Math.max(MIN_BUCKETS, Math.ceil(this.size / LOAD_AFTER_RESIZE)));
    const { view, start } = this;
    for (let at = oldStart; at < oldStart + oldBuckets * BUCKET_BYTES; at += BUCKET_BYTES) {
      const occupant = oldView.getInt32(at + OCCUPANT_AT, true);
      if (occupant !== 0) this.place(view, start, oldView.getInt32(at, true), occupant);
    }
    if (oldCell !== NO_ADDRESS) this.arena.free(oldCell);
  }

  /** An empty table with at least so many buckets. */
  private allocate(buckets: number): void {
    const bytes = FIRST_BUCKET_AT + buckets * BUCKET_BYTES;
    if (bytes > MAX_CELL_BYTES) {
      this.cell = NO_ADDRESS;
      this.own = new DataView(new ArrayBuffer(buckets * BUCKET_BYTES));
      this.buckets = buckets;
      return;
    }
    const { arena } = this;
    const cellBytes = cellBytesOf(classOf(bytes));
    this.cell = arena.allocate(classOf(bytes));
    this.own = undefined;
    this.buckets = Math.floor((cellBytes - FIRST_BUCKET_AT) / BUCKET_BYTES);
    const at = arena.offset(this.cell);
    arena.bytes(this.cell).fill(0, at, at + cellBytes);
    arena.view(this.cell).setInt32(at + OWNER_AT, this.owner, true);
  }

  private place(view: DataView, start: number, hash: number, occupant: number): void {
    let bucket = this.home(hash);
    while (view.getInt32(start + bucket * BUCKET_BYTES + OCCUPANT_AT, true) !== 0) bucket = this.next(bucket);
    view.setInt32(start + bucket * BUCKET_BYTES, hash, true);
    view.setInt32(start + bucket * BUCKET_BYTES + OCCUPANT_AT, occupant, true);
  }

  /**
   * Each size of table scrambles differently. Otherwise keys that arrive in the order of another
   * node's larger table, as in a transfer, would pile up in one run.
   */
  private home(hash: number): number {
    const scrambled = Math.imul(hash, Math.imul(this.buckets, 0x9e3779b1) | 1) >>> 1;
    return ((scrambled * this.buckets) / 2 ** 31) | 0;
  }

  private next(bucket: number): number {
    return bucket + 1 === this.buckets ? 0 : bucket + 1;
  }
}
