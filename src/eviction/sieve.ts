import { NO_SLOT, type Policy, type Slot } from "./policy.js";
import { INITIAL_SLOTS, withRoom } from "./structures/columns.js";
import { SlotList, SWEEP_LIMIT } from "./structures/slot-list.js";

/**
 * SIEVE (Zhang and others, "SIEVE is simpler than LRU", NSDI 2024). As in CLOCK a hit sets a mark, but
 * survivors stay where they are while a hand moves from old to new. The hand soon reaches the new
 * entries and lingers among them, so that those which are never hit leave quickly.
 */
export class SievePolicy implements Policy {
  private readonly queue = new SlotList();
  private marks = new Uint8Array(INITIAL_SLOTS);
  /** NO_SLOT starts again from the oldest. */
  private hand: Slot = NO_SLOT;

  insert(slot: Slot): void {
    this.marks = withRoom(this.marks, slot + 1);
    this.marks[slot] = 0;
    this.queue.push(slot);
  }

  access(slot: Slot): void {
    this.marks[slot] = 1;
  }

  update(slot: Slot): void {
    this.access(slot);
  }

  remove(slot: Slot): void {
    if (slot === this.hand) this.hand = this.queue.newer(slot);
    this.queue.remove(slot);
  }

  evict(): Slot {
    const { queue, marks } = this;
    if (queue.count === 0) return NO_SLOT;
    for (let passed = 0; ; passed++) {
      const slot = this.hand === NO_SLOT ? queue.oldest : this.hand;
      this.hand = queue.newer(slot);
      if (marks[slot] === 0 || passed === SWEEP_LIMIT) {
        queue.remove(slot);
        return slot;
      }
      marks[slot] = 0;
    }
  }

  reserve(count: number): void {
    this.queue.reserve(count);
    this.marks = withRoom(this.marks, count);
  }
}
