import { NO_SLOT, type Slot } from "../../eviction/policy.js";
import { INITIAL_SLOTS, withRoom } from "../../eviction/structures/columns.js";

/** Past this, hashing a key in JS costs more than a Map does, which keeps the hash in the string. */
const MAX_SHORT_LENGTH = 40;

/**
 * Gives each key a slot, and keeps its value. Short keys live in an open-addressed table of our own,
 * which is much faster than a Map when keys come and go, and yields the hash that policies need. The
 * hash is a sum of characters times random factors, so that colliding keys cannot be prepared.
 */
export class KeyIndex<V> {
  count = 0;
  /** The hash of the key last given to `find`, which an insertion would otherwise compute again. */
  soughtHash = 0;
  /** The key at 2 * slot and the value after it, in one cache line; undefined in a free slot. */
  private readonly pairs: (string | V | undefined)[] = [];
  private readonly freeSlots: Slot[] = [];
  private readonly longKeys = new Map<string, Slot>();
  private readonly factors: Int32Array;
  /** At most half are in use. Under the mask a cell has its slot plus one, and above it the hash. */
  private cells = new Int32Array(INITIAL_SLOTS * 2);
  private mask = INITIAL_SLOTS * 2 - 1;
  /** By slot. That of a long key is 0 until somebody asks for it. */
  private hashes = new Int32Array(INITIAL_SLOTS);

  constructor(random: () => number) {
    this.factors = Int32Array.from({ length: MAX_SHORT_LENGTH + 1 }, () => (random() * 2 ** 32) | 1);
  }

  /** Every slot in use is below this. */
  get slotCount(): number {
    return this.pairs.length / 2;
  }

  keyAt(slot: Slot): string | undefined {
    return this.pairs[slot * 2] as string | undefined;
  }

  valueAt(slot: Slot): V {
    return this.pairs[slot * 2 + 1] as V;
  }

  setValue(slot: Slot, value: V): void {
    this.pairs[slot * 2 + 1] = value;
  }

  find(key: string): Slot {
    if (key.length > MAX_SHORT_LENGTH) return this.findLong(key);
    const hash = (this.soughtHash = this.hashShort(key));
    const { cells, mask } = this;
    for (let at = hash & mask; ; at = (at + 1) & mask) {
      const cell = cells[at];
      const slot = (cell & mask) - 1;
      if (slot === NO_SLOT || (((cell ^ hash) & ~mask) === 0 && this.pairs[slot * 2] === key)) return slot;
    }
  }

  /** For a key that `find` did not find, with the `soughtHash` that it left. */
  add(key: string, hash: number): Slot {
    const slot = this.freeSlots.pop() ?? this.count;
    if (slot === this.hashes.length) this.grow();
    if (key.length > MAX_SHORT_LENGTH) this.longKeys.set(key, slot);
    else this.place(hash, slot);
    this.pairs[slot * 2] = key;
    this.hashes[slot] = hash;
    this.count++;
    return slot;
  }

  remove(slot: Slot): void {
    if (this.longKeys.size === 0 || !this.removeLong(this.keyAt(slot) as string)) this.displace(slot);
    this.pairs[slot * 2] = this.pairs[slot * 2 + 1] = undefined;
    this.freeSlots.push(slot);
    this.count--;
  }

  hashAt(slot: Slot): number {
    return (this.hashes[slot] ||= this.hashOf(this.keyAt(slot) as string));
  }

  hashOf(key: string): number {
    if (key.length <= MAX_SHORT_LENGTH) return this.hashShort(key);
    let hash = this.factors[0];
    for (let at = 0; at < key.length; at++) hash = Math.imul(hash ^ key.charCodeAt(at), 0x01000193);
    return mix(hash);
  }

  /** Four characters a turn: a quarter faster than one. */
  private hashShort(key: string): number {
    const { factors } = this;
    const { length } = key;
    let sum = Math.imul(length, factors[MAX_SHORT_LENGTH]);
    let at = 0;
    for (; at + 3 < length; at += 4) {
      sum = (sum + Math.imul(key.charCodeAt(at), factors[at])) | 0;
      sum = (sum + Math.imul(key.charCodeAt(at + 1), factors[at + 1])) | 0;
      sum = (sum + Math.imul(key.charCodeAt(at + 2), factors[at + 2])) | 0;
      sum = (sum + Math.imul(key.charCodeAt(at + 3), factors[at + 3])) | 0;
    }
    for (; at < length; at++) sum = (sum + Math.imul(key.charCodeAt(at), factors[at])) | 0;
    return mix(sum);
  }

  private findLong(key: string): Slot {
    this.soughtHash = 0;
    return this.longKeys.get(key) ?? NO_SLOT;
  }

  private removeLong(key: string): boolean {
    return key.length > MAX_SHORT_LENGTH && this.longKeys.delete(key);
  }

  private place(hash: number, slot: Slot): void {
    const { cells, mask } = this;
    let at = hash & mask;
    while (cells[at] !== 0) at = (at + 1) & mask;
    cells[at] = (hash & ~mask) | (slot + 1);
  }

  /** Later cells of the run move back into the hole, so that the table needs no tombstones. */
  private displace(slot: Slot): void {
    const { cells, hashes, mask } = this;
    let hole = hashes[slot] & mask;
    while ((cells[hole] & mask) !== slot + 1) hole = (hole + 1) & mask;
    for (let at = (hole + 1) & mask; cells[at] !== 0; at = (at + 1) & mask) {
      if (((at - hashes[(cells[at] & mask) - 1]) & mask) < ((at - hole) & mask)) continue;
      cells[hole] = cells[at];
      hole = at;
    }
    cells[hole] = 0;
  }

  private grow(): void {
    const { cells, mask } = this;
    this.hashes = withRoom(this.hashes, this.hashes.length + 1);
    this.cells = new Int32Array(this.hashes.length * 2);
    this.mask = this.cells.length - 1;
    for (const cell of cells) {
      if (cell !== 0) this.place(this.hashes[(cell & mask) - 1], (cell & mask) - 1);
    }
  }
}

function mix(sum: number): number {
  const once = Math.imul(sum ^ (sum >>> 16), 0x85ebca6b);
  const twice = Math.imul(once ^ (once >>> 13), 0xc2b2ae35);
  return twice ^ (twice >>> 16);
}
