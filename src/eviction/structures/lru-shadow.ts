import { INITIAL_SLOTS, withRoom } from "./columns.js";

/** So many epochs pass while the cache takes in as much as it holds. */
export const EPOCHS_PER_TURNOVER = 128;
export const SHORT_EPOCH_BITS = 9;
const MAX_EPOCHS = 1 << SHORT_EPOCH_BITS;
const EPOCH_MASK = (1 << 24) - 1;

/**
 * What LRU would hold of some keys, without a list of them: only their total size by the epoch of their
 * last use. LRU holds the keys used since its horizon,
 * the oldest epoch here. The caller remembers each key's epoch. Epochs have 24 bits, and wrap round.
 */
export class LruShadow {
  epoch = 0;
  /** How many epochs before the current one the horizon is. */
  private horizonAge = 0;
  private weights = new Float64Array(INITIAL_SLOTS);
  private weight = 0;
  private growth = 0;

  ageOf(epoch: number): number {
    return (this.epoch - epoch) & EPOCH_MASK;
  }

  holds(epoch: number): boolean {
    return this.ageOf(epoch) <= this.horizonAge;
  }

  /** An epoch in a few bits. One that is long past is brought nearer, lest it wrap round and seem recent. */
  shorten(epoch: number): number {
    const age = Math.min(this.ageOf(epoch), Math.max(this.horizonAge + 1, MAX_EPOCHS / 2));
    return (this.epoch - age) & (MAX_EPOCHS - 1);
  }

  /** The latest epoch that ends in these bits. */
  lengthen(shortEpoch: number): number {
    return this.epoch - ((this.epoch - shortEpoch) & (MAX_EPOCHS - 1));
  }

  /** A key is used now. */
  add(size: number): void {
    this.weights[this.epoch & (MAX_EPOCHS - 1)] += size;
    this.weight += size;
  }

  /** Takes back a key's last use. False if LRU would not have held it. */
  remove(epoch: number, size: number): boolean {
    if (!this.holds(epoch)) return false;
    const at = epoch & (MAX_EPOCHS - 1);
    const removed = Math.min(size, this.weights[at]);
    this.weights[at] -= removed;
    this.weight -= removed;
    return true;
  }

  /** Time passes as LRU takes in more than is deleted, since only that brings its entries nearer to eviction. */
  advance(growth: number, cacheWeight: number): void {
    this.growth = Math.max(this.growth + growth, 0);
    if (this.growth <= cacheWeight / EPOCHS_PER_TURNOVER) return;
    this.growth = 0;
    if (this.horizonAge === MAX_EPOCHS - 1) this.dropOldest();
    this.horizonAge++;
    this.epoch = (this.epoch + 1) & EPOCH_MASK;
    this.reserve(this.epoch + 1);
  }

  reserve(epochs: number): void {
    if (this.weights.length < MAX_EPOCHS) this.weights = withRoom(this.weights, Math.min(epochs, MAX_EPOCHS));
  }

  /**
   * Moves the horizon up while the keys used after it fill `room`, but not past an entry of this age, which
   * is outside the shadow; -1 if there is none. Returns whether LRU would evict that entry now.
   */
  trim(room: number, age: number): boolean {
    while (this.weight - this.weights[this.oldest] >= room) {
      if (this.horizonAge <= age) return true;
      if (this.horizonAge === 0) break;
      this.dropOldest();
    }
    return age > this.horizonAge;
  }

  private get oldest(): number {
    return (this.epoch - this.horizonAge) & (MAX_EPOCHS - 1);
  }

  private dropOldest(): void {
    this.weight -= this.weights[this.oldest];
    this.weights[this.oldest] = 0;
    this.horizonAge--;
  }
}
