import { NO_SLOT, type Policy, type Slot } from "./policy.js";
import { INITIAL_SLOTS, withRoom } from "./structures/columns.js";
import { SlotList, SWEEP_LIMIT } from "./structures/slot-list.js";

/**
 * CLOCK, or second chance (Corbató, "A paging experiment with the Multics system", 1968): a queue in
 * which a hit only sets a mark. A marked entry that reaches the end loses its mark and goes round again.
 */
export class ClockPolicy implements Policy {
  private readonly queue = new SlotList();
  private marks = new Uint8Array(INITIAL_SLOTS);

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
    this.queue.remove(slot);
  }

  evict(): Slot {
    const { queue, marks } = this;
    if (queue.count === 0) return NO_SLOT;
    for (let passed = 0; passed < SWEEP_LIMIT && marks[queue.oldest] === 1; passed++) {
      marks[queue.oldest] = 0;
      queue.refresh(queue.oldest);
    }
    return queue.shift();
  }

  reserve(count: number): void {
    this.queue.reserve(count);
    this.marks = withRoom(this.marks, count);
  }
}
