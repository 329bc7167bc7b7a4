import { NO_SLOT, type Policy, type Slot } from "./policy.js";
import { SlotHeap } from "./structures/slot-heap.js";

/** Counts halve after this many reads and insertions for each entry held. */
const HALF_LIFE = 10;

/**
 * A write-optimised LFU: only reads raise a count, an overwrite costs nothing, and counts age.
 *
 * Instead of halving every count now and then, which would stall, each use weighs a little more than
 * the one before. The heap holds the logarithm of each entry's sum, so that nothing overflows.
 */
export class CawolfuPolicy implements Policy {
  private readonly heap = new SlotHeap();
  /** The base-2 logarithm of the weight of one use. */
  private halfLives = 0;

  insert(slot: Slot): void {
    this.heap.set(slot, this.tick());
  }

  access(slot: Slot): void {
    const now = this.tick();
    const agedCount = 2 ** (this.heap.priorityOf(slot) - now);
    this.heap.set(slot, now + Math.log2(agedCount + 1));
  }

  update(): void {}

  remove(slot: Slot): void {
    this.heap.remove(slot);
  }

  evict(): Slot {
    const slot = this.heap.first;
    if (slot !== NO_SLOT) this.heap.remove(slot);
    return slot;
  }

  reserve(count: number): void {
    this.heap.reserve(count);
  }

  private tick(): number {
    return (this.halfLives += 1 / (HALF_LIFE * (this.heap.count + 1)));
  }
}
