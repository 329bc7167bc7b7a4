import { NO_SLOT } from "../policy.js";
import { INITIAL_SLOTS, withRoom } from "./columns.js";
import { SlotList } from "./slot-list.js";

/**
 * The hashes and sizes of evicted entries, exactly and in order, at 24 bytes each. The index grows by
 * linear hashing (Litwin, 1980), one bucket at a time, so there is never a whole table to rehash.
 */
export class GhostList {
  weight = 0;
  private readonly order = new SlotList();
  // Ghosts are numbered from 1, so that 0 can end a chain.
  private hashes = new Int32Array(INITIAL_SLOTS);
  private sizes = new Float32Array(INITIAL_SLOTS);
  /** The next ghost of the same bucket, or the next unused one. */
  private chain = new Int32Array(INITIAL_SLOTS);
  private buckets = new Int32Array(INITIAL_SLOTS);
  private bucketCount = 1;
  private firstUnused = 0;

  add(hash: number, size: number): void {
    const ghost = this.firstUnused || this.addBucket();
    this.firstUnused = this.chain[ghost];
    this.hashes[ghost] = hash;
    this.sizes[ghost] = size;
    this.weight += this.sizes[ghost];
    this.link(ghost);
    this.order.push(ghost);
  }

  /** Forgets the hash, and returns the size that it had; 0 if it was not there. */
  take(hash: number): number {
    let ghost = this.buckets[this.bucketOf(hash)];
    while (ghost !== 0 && this.hashes[ghost] !== (hash | 0)) ghost = this.chain[ghost];
    if (ghost !== 0) this.remove(ghost);
    return this.sizes[ghost];
  }

  dropOldest(): void {
    if (this.order.oldest !== NO_SLOT) this.remove(this.order.oldest);
  }

  reserve(count: number): void {
    this.order.reserve(count);
    this.hashes = withRoom(this.hashes, count);
    this.sizes = withRoom(this.sizes, count);
    this.chain = withRoom(this.chain, count);
    this.buckets = withRoom(this.buckets, count);
  }

  private remove(ghost: number): void {
    const { buckets, chain } = this;
    const bucket = this.bucketOf(this.hashes[ghost]);
    if (buckets[bucket] === ghost) {
      buckets[bucket] = chain[ghost];
    } else {
      let before = buckets[bucket];
      while (chain[before] !== ghost) before = chain[before];
      chain[before] = chain[ghost];
    }
    chain[ghost] = this.firstUnused;
    this.firstUnused = ghost;
    this.weight -= this.sizes[ghost];
    this.order.remove(ghost);
  }

  /** There is a bucket for each ghost, so the new bucket's number is that of a new ghost too. */
  private addBucket(): number {
    const added = this.bucketCount++;
    this.reserve(this.bucketCount);
    const split = added ^ (1 << (31 - Math.clz32(added)));
    let ghost = this.buckets[split];
    this.buckets[split] = 0;
    while (ghost !== 0) {
      const next = this.chain[ghost];
      this.link(ghost);
      ghost = next;
    }
    return added;
  }

  private link(ghost: number): void {
    const bucket = this.bucketOf(this.hashes[ghost]);
    this.chain[ghost] = this.buckets[bucket];
    this.buckets[bucket] = ghost;
  }

  private bucketOf(hash: number): number {
    const mask = -1 >>> Math.clz32(this.bucketCount);
    return hash & ((hash & mask) < this.bucketCount ? mask : mask >>> 1);
  }
}
