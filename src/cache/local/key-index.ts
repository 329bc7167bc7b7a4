import { NO_SLOT, type Slot } from "../../eviction/policy.js";
import { INITIAL_SLOTS, withRoom } from "../../eviction/structures/columns.js";

/** Past this, hashing a key in JS may cost more than a Map does, which keeps the hash in the string. */
const MAX_SHORT_LENGTH = 40;
const FIRST_SPAN = 4;
/** How many keys may share a length and the characters that are hashed. */
const MAX_LOOKALIKES = 2;

/**
 * Gives each key a slot, and keeps its value. Short keys live in an open-addressed table of our own,
 * which is twice as fast as a Map when keys come and go.
 *
 * Reading characters is the largest cost of a hit, and most keys differ near their end. So only the
 * last `span` are hashed, and the span widens, six times at most, when it fails to tell keys apart.
 * The hash has a random seed and a random factor, so that other collisions cannot be prepared.
 */
export class KeyIndex<V> {
  count = 0;
  /** The hash of the key last given to `find`, which an insertion would otherwise compute again. */
  soughtHash = 0;
  /** The key at 2 * slot and the value after it, in one cache line; undefined in a free slot. */
  private readonly pairs: (string | V | undefined)[] = [];
  private readonly freeSlots: Slot[] = [];
  private readonly longKeys = new Map<string, Slot>();
  private readonly seed: number;
  private readonly factor: number;
  /** At most half are in use. Under the mask a cell has its slot plus one, and above it the hash. */
  private cells = new Int32Array(INITIAL_SLOTS * 2);
  private mask = INITIAL_SLOTS * 2 - 1;
  private span = FIRST_SPAN;
  /** By slot: what `hashTail` gave. */
  private hashes = new Int32Array(INITIAL_SLOTS);
  /** By slot: what `hashOf` gave, or 0 until a policy asks. */
  private wholeHashes = new Int32Array(INITIAL_SLOTS);
  /** A long key is hashed when it is missed, and need not be again when it is loaded. */
  private lastLongKey = "";
  private lastLongHash = 0;

  constructor(random: () => number) {
    this.seed = (random() * 2 ** 32) | 1;
    // Odd, so that no step loses a bit, and never small, whatever `random` gives.
    this.factor = (random() * 2 ** 30) | 0x20010001;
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
    const hash = (this.soughtHash = this.hashTail(key));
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
    const isLong = key.length > MAX_SHORT_LENGTH;
    if (isLong) this.longKeys.set(key, slot);
    this.pairs[slot * 2] = key;
    this.hashes[slot] = hash;
    this.wholeHashes[slot] = 0;
    this.count++;
    if (!isLong && this.place(hash, slot) >= MAX_LOOKALIKES) this.widenFor(key, hash);
    return slot;
  }

  remove(slot: Slot): void {
    if (this.longKeys.size === 0 || !this.removeLong(this.keyAt(slot) as string)) this.displace(slot);
    this.pairs[slot * 2] = this.pairs[slot * 2 + 1] = undefined;
    this.freeSlots.push(slot);
    this.count--;
  }

  hashAt(slot: Slot): number {
    return (this.wholeHashes[slot] ||= this.hashOf(this.keyAt(slot) as string));
  }

  /** Of the whole key, so that it never changes: for policies. */
  hashOf(key: string): number {
    if (key.length <= MAX_SHORT_LENGTH) return this.hashWhole(key);
    if (key !== this.lastLongKey) this.lastLongHash = this.hashWhole((this.lastLongKey = key));
    return this.lastLongHash;
  }

  private hashWhole(key: string): number {
    let hash = this.seed;
    for (let at = 0; at < key.length; at++) hash = Math.imul(hash ^ key.charCodeAt(at), 0x01000193);
    return mix(mix(hash));
  }

  private hashTail(key: string): number {
    const { factor, span } = this;
    const { length } = key;
    let hash = Math.imul(this.seed ^ length, factor);
    for (let at = length > span ? length - span : 0; at < length; at++) {
      hash = Math.imul(hash ^ key.charCodeAt(at), factor);
    }
    return mix(hash);
  }

  /** The keys in the table that `hashTail` cannot tell from this one, with itself. */
  private lookalikes(key: string, hash: number): string[] {
    const { cells, mask } = this;
    const found: string[] = [];
    for (let at = hash & mask; cells[at] !== 0; at = (at + 1) & mask) {
      const other = this.keyAt((cells[at] & mask) - 1) as string;
      if (other.length === key.length && other.endsWith(key.slice(-this.span))) found.push(other);
    }
    return found;
  }

  private widenFor(key: string, hash: number): void {
    const others = this.lookalikes(key, hash);
    if (others.length <= MAX_LOOKALIKES) return;
    do this.span = Math.ceil(this.span * 1.5);
    while (others.some((other) => other !== key && other.endsWith(key.slice(-this.span))));
    this.rebuild((slot) => (this.hashes[slot] = this.hashTail(this.keyAt(slot) as string)));
  }

  private findLong(key: string): Slot {
    this.soughtHash = 0;
    return this.longKeys.get(key) ?? NO_SLOT;
  }

  private removeLong(key: string): boolean {
    return key.length > MAX_SHORT_LENGTH && this.longKeys.delete(key);
  }

  /** Returns how many cells on the way seemed to have the same hash. */
  private place(hash: number, slot: Slot): number {
    const { cells, mask } = this;
    let at = hash & mask;
    let alike = 0;
    for (; cells[at] !== 0; at = (at + 1) & mask) if (((cells[at] ^ hash) & ~mask) === 0) alike++;
    cells[at] = (hash & ~mask) | (slot + 1);
    return alike;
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
    this.hashes = withRoom(this.hashes, this.hashes.length + 1);
    this.wholeHashes = withRoom(this.wholeHashes, this.hashes.length);
    this.rebuild((slot) => this.hashes[slot]);
  }

  private rebuild(hashFor: (slot: Slot) => number): void {
    const { cells, mask } = this;
    this.cells = new Int32Array(this.hashes.length * 2);
    this.mask = this.cells.length - 1;
    for (let at = 0; at < cells.length; at++) {
      const slot = (cells[at] & mask) - 1;
      if (slot !== NO_SLOT) this.place(hashFor(slot), slot);
    }
  }
}

function mix(sum: number): number {
  const product = Math.imul(sum ^ (sum >>> 16), 0x85ebca6b);
  return product ^ (product >>> 15);
}
