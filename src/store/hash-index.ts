/**
 * The map from key to slot: for each partition, a table with linear probing and deletion by shifting
 * back (Knuth, algorithm 6.4R), so that a resize moves one 4,096th of the keys. A bucket holds the
 * whole hash beside the slot, and only a likely match touches an entry.
 *
 * A table that fits is a cell of the arena, where an outgrown one is at once room for entries; left
 * to the garbage collector, those took as much memory as the ones in use. There is no object for a
 * partition, because each would be one more cache miss on every look-up.
 */
import { NO_SLOT, type Slot } from "../eviction/policy.js";
import { PARTITION_COUNT, partitionOf } from "../ring/partition.js";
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
  /** For each partition, its table's cell and its number of buckets, which is 0 until it has a table. */
  private readonly directory = new Int32Array(2 * PARTITION_COUNT);
  private readonly sizes = new Int32Array(PARTITION_COUNT);
  /** By partition, the tables that are too large for a cell. */
  private large: (DataView | undefined)[] | undefined = undefined;

  constructor(private readonly arena: Arena) {}

  /** Outside the arena. */
  get reservedBytes(): number {
    return (this.large ?? []).reduce((bytes, table) => bytes + (table?.byteLength ?? 0), 0);
  }

  size(partition: number): number {
    return this.sizes[partition];
  }

  /** Without a key, any slot with this hash. */
  find(hash: number, key: string | undefined, keys: KeyMatcher): Slot {
    const partition = partitionOf(hash);
    const buckets = this.bucketCount(partition);
    if (buckets === 0) return NO_SLOT;
    const view = this.view(partition);
    const start = this.start(partition);
    for (let bucket = home(hash, buckets); ; bucket = next(bucket, buckets)) {
      const at = start + bucket * BUCKET_BYTES;
      const slot = view.getInt32(at + OCCUPANT_AT, true) - 1;
      if (slot === NO_SLOT) return NO_SLOT;
      if (view.getInt32(at, true) === (hash | 0) && (key === undefined || keys.hasKey(slot, key)))
        return slot;
    }
  }

  /** Reads where `find` would begin, and takes no branch on what is there. */
  peek(hash: number): number {
    const partition = partitionOf(hash);
    const buckets = this.bucketCount(partition);
    if (buckets === 0) return 0;
    return this.view(partition).getInt8(this.start(partition) + home(hash, buckets) * BUCKET_BYTES);
  }

  add(hash: number, slot: Slot): void {
    const partition = partitionOf(hash);
    if (++this.sizes[partition] > this.bucketCount(partition) * MAX_LOAD) this.resize(partition);
    place(this.view(partition), this.start(partition), this.bucketCount(partition), hash, slot + 1);
  }

  remove(hash: number, slot: Slot): void {
    const partition = partitionOf(hash);
    const buckets = this.bucketCount(partition);
    const view = this.view(partition);
    const hashAt = this.start(partition);
    const occupantAt = hashAt + OCCUPANT_AT;
    let hole = home(hash, buckets);
    while (view.getInt32(occupantAt + hole * BUCKET_BYTES, true) !== slot + 1) hole = next(hole, buckets);
    for (let bucket = next(hole, buckets); ; bucket = next(bucket, buckets)) {
      const occupant = view.getInt32(occupantAt + bucket * BUCKET_BYTES, true);
      if (occupant === 0) break;
      const itsHash = view.getInt32(hashAt + bucket * BUCKET_BYTES, true);
      const wanted = home(itsHash, buckets);
      const stays = hole < bucket ? hole < wanted && wanted <= bucket : hole < wanted || wanted <= bucket;
      if (stays) continue;
      view.setInt32(hashAt + hole * BUCKET_BYTES, itsHash, true);
      view.setInt32(occupantAt + hole * BUCKET_BYTES, occupant, true);
      hole = bucket;
    }
    view.setInt32(occupantAt + hole * BUCKET_BYTES, 0, true);
    if (--this.sizes[partition] < buckets * MIN_LOAD && buckets > MIN_BUCKETS) this.resize(partition);
  }

  /** The partition's slots whose unsigned hash is in [fromHash, toHash). */
  slots(partition: number, fromHash = 0, toHash = Infinity): Slot[] {
    const slots: Slot[] = [];
    if (this.sizes[partition] === 0) return slots;
    const view = this.view(partition);
    const start = this.start(partition);
    const end = start + this.bucketCount(partition) * BUCKET_BYTES;
    for (let at = start; at < end; at += BUCKET_BYTES) {
      const hash = view.getUint32(at, true);
      const occupant = view.getInt32(at + OCCUPANT_AT, true);
      if (occupant !== 0 && hash >= fromHash && hash < toHash) slots.push(occupant - 1);
    }
    return slots;
  }

  /** The partition's cell has moved. */
  repoint(partition: number, to: Address): void {
    this.directory[2 * partition] = to;
  }

  private cell(partition: number): Address {
    return this.directory[2 * partition];
  }

  private bucketCount(partition: number): number {
    return this.directory[2 * partition + 1];
  }

  private view(partition: number): DataView {
    const cell = this.cell(partition);
    return cell === NO_ADDRESS ? this.large![partition]! : this.arena.view(cell);
  }

  /** Where the first bucket is in `view`. */
  private start(partition: number): number {
    const cell = this.cell(partition);
    return cell === NO_ADDRESS ? 0 : this.arena.offset(cell) + FIRST_BUCKET_AT;
  }

  private resize(partition: number): void {
    const oldBuckets = this.bucketCount(partition);
    if (oldBuckets === 0) return this.allocate(partition, MIN_BUCKETS);
    const oldCell = this.cell(partition);
    const old = this.view(partition);
    const oldStart = this.start(partition);
    this.allocate(partition, Math.max(MIN_BUCKETS, Math.ceil(this.sizes[partition] / LOAD_AFTER_RESIZE)));
    const view = this.view(partition);
    const start = this.start(partition);
    const buckets = this.bucketCount(partition);
    for (let at = oldStart; at < oldStart + oldBuckets * BUCKET_BYTES; at += BUCKET_BYTES) {
      const occupant = old.getInt32(at + OCCUPANT_AT, true);
      if (occupant !== 0) place(view, start, buckets, old.getInt32(at, true), occupant);
    }
    if (oldCell !== NO_ADDRESS) this.arena.free(oldCell);
  }

  /** Gives the partition an empty table with at least so many buckets. */
  private allocate(partition: number, buckets: number): void {
    const { arena, directory } = this;
    const bytes = FIRST_BUCKET_AT + buckets * BUCKET_BYTES;
    if (bytes > MAX_CELL_BYTES) {
      this.large ??= new Array<DataView | undefined>(PARTITION_COUNT);
      this.large[partition] = new DataView(new ArrayBuffer(buckets * BUCKET_BYTES));
      directory[2 * partition] = NO_ADDRESS;
      directory[2 * partition + 1] = buckets;
      return;
    }
    if (this.large !== undefined) this.large[partition] = undefined;
    const cell = arena.allocate(classOf(bytes));
    const cellBytes = cellBytesOf(classOf(bytes));
    const at = arena.offset(cell);
    arena.bytes(cell).fill(0, at, at + cellBytes);
    arena.view(cell).setInt32(at + OWNER_AT, ~partition, true);
    directory[2 * partition] = cell;
    directory[2 * partition + 1] = Math.floor((cellBytes - FIRST_BUCKET_AT) / BUCKET_BYTES);
  }
}

/**
 * Each size of table scrambles differently. Otherwise keys that arrive in the order of another
 * node's larger table, as in a transfer, would pile up in one run.
 */
function home(hash: number, buckets: number): number {
  const scrambled = Math.imul(hash, Math.imul(buckets, 0x9e3779b1) | 1) >>> 1;
  return ((scrambled * buckets) / 2 ** 31) | 0;
}

function next(bucket: number, buckets: number): number {
  return bucket + 1 === buckets ? 0 : bucket + 1;
}

function place(view: DataView, start: number, buckets: number, hash: number, occupant: number): void {
  let bucket = home(hash, buckets);
  while (view.getInt32(start + bucket * BUCKET_BYTES + OCCUPANT_AT, true) !== 0)
    bucket = next(bucket, buckets);
  view.setInt32(start + bucket * BUCKET_BYTES, hash, true);
  view.setInt32(start + bucket * BUCKET_BYTES + OCCUPANT_AT, occupant, true);
}
