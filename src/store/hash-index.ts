/**
 * One partition's map from key to slot: open addressing with linear probing, and deletion by
 * shifting back (Knuth, algorithm 6.4R). A bucket holds the whole hash beside the slot, so only a
 * likely match touches the arena. With a table for each partition, a resize moves one 4,096th of
 * the keys.
 */
import { NO_SLOT, type Slot } from "../eviction/policy.js";

export interface KeyMatcher {
  hasKey(slot: Slot, key: string): boolean;
}

const MIN_BUCKETS = 8;
const MAX_LOAD = 0.8;
const MIN_LOAD = 0.25;
const LOAD_AFTER_RESIZE = 0.55;

export class HashIndex {
  /** Pairs of hash and slot + 1, so that 0 is an empty bucket. */
  private table = new Int32Array(2 * MIN_BUCKETS);
  size = 0;

  get reservedBytes(): number {
    return this.table.byteLength;
  }

  /** Without a key, any slot with this hash. */
  find(hash: number, key: string | undefined, keys: KeyMatcher): Slot {
    const { table } = this;
    for (let at = home(hash, table); table[at + 1] !== 0; at = next(at, table)) {
      if (table[at] !== (hash | 0)) continue;
      const slot = table[at + 1] - 1;
      if (key === undefined || keys.hasKey(slot, key)) return slot;
    }
    return NO_SLOT;
  }

  add(hash: number, slot: Slot): void {
    if (++this.size > (this.table.length / 2) * MAX_LOAD) this.resize();
    place(this.table, hash, slot + 1);
  }

  remove(hash: number, slot: Slot): void {
    const { table } = this;
    let hole = home(hash, table);
    while (table[hole + 1] !== slot + 1) hole = next(hole, table);
    for (let at = next(hole, table); table[at + 1] !== 0; at = next(at, table)) {
      const wanted = home(table[at], table);
      const stays = hole < at ? hole < wanted && wanted <= at : hole < wanted || wanted <= at;
      if (stays) continue;
      table[hole] = table[at];
      table[hole + 1] = table[at + 1];
      hole = at;
    }
    table[hole + 1] = 0;
    const buckets = table.length / 2;
    if (--this.size < buckets * MIN_LOAD && buckets > MIN_BUCKETS) this.resize();
  }

  /** The slots whose unsigned hash is in [fromHash, toHash). */
  slots(fromHash = 0, toHash = Infinity): Slot[] {
    const { table } = this;
    const slots: Slot[] = [];
    for (let at = 0; at < table.length; at += 2) {
      const hash = table[at] >>> 0;
      if (table[at + 1] !== 0 && hash >= fromHash && hash < toHash) slots.push(table[at + 1] - 1);
    }
    return slots;
  }

  private resize(): void {
    const old = this.table;
    const buckets = Math.max(MIN_BUCKETS, Math.ceil(this.size / LOAD_AFTER_RESIZE));
    this.table = new Int32Array(2 * buckets);
    for (let at = 0; at < old.length; at += 2) {
      if (old[at + 1] !== 0) place(this.table, old[at], old[at + 1]);
    }
  }
}

/**
 * Each size of table scrambles differently. Otherwise keys that arrive in the order of another
 * node's larger table, as in a transfer, would pile up in one run.
 */
function home(hash: number, table: Int32Array): number {
  const scrambled = Math.imul(hash, Math.imul(table.length, 0x9e3779b1) | 1) >>> 1;
  return ((scrambled * table.length) / 2 ** 31) & ~1;
}

function next(at: number, table: Int32Array): number {
  return at + 2 === table.length ? 0 : at + 2;
}

function place(table: Int32Array, hash: number, occupant: number): void {
  let at = home(hash, table);
  while (table[at + 1] !== 0) at = next(at, table);
  table[at] = hash;
  table[at + 1] = occupant;
}
