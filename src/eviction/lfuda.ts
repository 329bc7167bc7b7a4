import { NO_SLOT, type Policy, type Slot } from "./policy.js";
import { INITIAL_SLOTS, withRoom } from "./structures/columns.js";
import { RankQueue } from "./structures/rank-queue.js";

const MAX_COUNT = 2 ** 31 - 1;

/**
 * LFU with dynamic aging (Arlitt and others, "Evaluating content management techniques for web proxy
 * caches", 2000). Each use ranks an entry at its count plus the cache's age, which is the rank of the
 * last victim. So newcomers start ever higher, and in time overtake a favourite that is no longer used.
 */
export class LfudaPolicy implements Policy {
  private readonly queue = new RankQueue();
  private counts = new Int32Array(INITIAL_SLOTS);
  private age = 0;

  insert(slot: Slot): void {
    this.counts = withRoom(this.counts, slot + 1);
    this.counts[slot] = 1;
    this.queue.add(slot, this.age + 1);
  }

  access(slot: Slot): void {
    if (this.counts[slot] < MAX_COUNT) this.counts[slot]++;
    this.queue.remove(slot);
    this.queue.add(slot, this.age + this.counts[slot]);
  }

  update(slot: Slot): void {
    this.access(slot);
  }

  remove(slot: Slot): void {
    this.queue.remove(slot);
  }

  evict(): Slot {
    const slot = this.queue.first;
    if (slot === NO_SLOT) return NO_SLOT;
    this.age = this.queue.rankOf(slot);
    this.queue.remove(slot);
    return slot;
  }

  reserve(count: number): void {
    this.queue.reserve(count);
    this.counts = withRoom(this.counts, count);
  }
}
