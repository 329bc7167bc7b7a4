import { NO_SLOT, type Slot } from "../../eviction/policy.js";
import { INITIAL_SLOTS, withRoom } from "../../eviction/structures/columns.js";

/** Past this, hashing a key in JS costs more than a Map does, which keeps the hash in the string. */
const MAX_SHORT_LENGTH = 40;

/**
 * Gives each key a slot. Short keys live in an open-addressed table of our own, which is much faster
 * than a Map when keys come and go or are built for each call, and yields the hash that policies need.
 * The hash is a sum of characters times random factors, so that colliding keys cannot be prepared.
 */
export class KeyIndex {
  /** By slot; undefined for a free one. */
  readonly keys: (string | undefined)[] = [];
  private readonly freeSlots: Slot[] = [];
  private readonly longKeys = new Map<string, Slot>();
  private readonly factors: Int32Array;
  /** Pairs of a hash and its slot plus one, at most half of them in use. */
  private cells = new Int32Array(INITIAL_SLOTS * 4);
  /** By slot. That of a long key is 0 until somebody asks for it. */
  private hashes = new Int32Array(INITIAL_SLOTS);
  /** The hash of the key last given to `find`, which an insertion would otherwise compute again. */
  soughtHash = 0;

  constructor(random: () => number) {
    this.factors = Int32Array.from({ length: MAX_SHORT_LENGTH + 1 }, () => (random() * 2 ** 32) | 1);
  }

  get count(): number {
    return this.keys.length - this.freeSlots.length;
  }

  find(key: string): Slot {
    if (key.length > MAX_SHORT_LENGTH) {
      this.soughtHash = 0;
      return this.longKeys.get(key) ?? NO_SLOT;
    }
    const hash = (this.soughtHash = this.hashShort(key));
    const { cells } = this;
    const mask = cells.length - 1;
    for (let at = (hash << 1) & mask; ; at = (at + 2) & mask) {
      const slot = cells[at + 1] - 1;
      if (slot === NO_SLOT || (cells[at] === hash && this.keys[slot] === key)) return slot;
    }
  }

  /** For a key that `find` did not find, with the `soughtHash` that it left. */
  add(key: string, hash: number): Slot {
    const slot = this.freeSlots.pop() ?? this.keys.length;
    if (slot === this.hashes.length) this.grow();
    this.keys[slot] = key;
    this.hashes[slot] = hash;
    if (key.length > MAX_SHORT_LENGTH) this.longKeys.set(key, slot);
    else this.place(hash, slot);
    return slot;
  }

  remove(slot: Slot): void {
    if (this.longKeys.size === 0 || !this.removeLong(this.keys[slot] as string)) this.displace(slot);
    this.keys[slot] = undefined;
    this.freeSlots.push(slot);
  }

  hashAt(slot: Slot): number {
    return (this.hashes[slot] ||= this.hashOf(this.keys[slot] as string));
  }

  hashOf(key: string): number {
    if (key.length <= MAX_SHORT_LENGTH) return this.hashShort(key);
    let hash = this.factors[0];
    for (let at = 0; at < key.length; at++) hash = Math.imul(hash ^ key.charCodeAt(at), 0x01000193);
    return mix(hash);
  }

  private hashShort(key: string): number {
    const { factors } = this;
    const { length } = key;
    let sum = Math.imul(length, factors[MAX_SHORT_LENGTH]);
    for (let at = 0; at < length; at++) sum = (sum + Math.imul(key.charCodeAt(at), factors[at])) | 0;
    return mix(sum);
  }

  private removeLong(key: string): boolean {
    return key.length > MAX_SHORT_LENGTH && this.longKeys.delete(key);
  }

  private place(hash: number, slot: Slot): void {
    const { cells } = this;
    const mask = cells.length - 1;
    let at = (hash << 1) & mask;
    while (cells[at + 1] !== 0) at = (at + 2) & mask;
    cells[at] = hash;
    cells[at + 1] = slot + 1;
  }

  /** Later cells of the run move back into the hole, so that the table needs no tombstones. */
  private displace(slot: Slot): void {
    const { cells } = this;
    const mask = cells.length - 1;
    let hole = (this.hashes[slot] << 1) & mask;
    while (cells[hole + 1] !== slot + 1) hole = (hole + 2) & mask;
    for (let at = (hole + 2) & mask; cells[at + 1] !== 0; at = (at + 2) & mask) {
      if (((at - (cells[at] << 1)) & mask) < ((at - hole) & mask)) continue;
      cells[hole] = cells[at];
      cells[hole + 1] = cells[at + 1];
      hole = at;
    }
    cells[hole + 1] = 0;
  }

  private grow(): void {
    const old = this.cells;
    this.hashes = withRoom(this.hashes, this.hashes.length + 1);
    this.cells = new Int32Array(this.hashes.length * 4);
    for (let at = 0; at < old.length; at += 2) {
      if (old[at + 1] !== 0) this.place(old[at], old[at + 1] - 1);
    }
  }
}

function mix(sum: number): number {
  const once = Math.imul(sum ^ (sum >>> 16), 0x85ebca6b);
  const twice = Math.imul(once ^ (once >>> 13), 0xc2b2ae35);
  return twice ^ (twice >>> 16);
}
