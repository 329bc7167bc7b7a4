import { NO_SLOT, type Policy, type Slot } from "./policy.js";
import { RankQueue } from "./structures/rank-queue.js";

/**
 * Least frequently used, and among equals the least recently used. Reads and overwrites count. Counts
 * never fall, so what was once popular stays: `lfuda` and `cawolfu` are the cures for that.
 */
export class LfuPolicy implements Policy {
  private readonly queue = new RankQueue();

  insert(slot: Slot): void {
    this.queue.add(slot, 1);
  }

  access(slot: Slot): void {
    const count = this.queue.rankOf(slot);
    this.queue.remove(slot);
    this.queue.add(slot, count + 1);
  }

  update(slot: Slot): void {
    this.access(slot);
  }

  remove(slot: Slot): void {
    this.queue.remove(slot);
  }

  evict(): Slot {
    const slot = this.queue.first;
    if (slot !== NO_SLOT) this.queue.remove(slot);
    return slot;
  }

  reserve(count: number): void {
    this.queue.reserve(count);
  }
}
