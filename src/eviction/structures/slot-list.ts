import { NO_SLOT, type Slot } from "../policy.js";
import { INITIAL_SLOTS, withRoom } from "./columns.js";

/** The most entries that one eviction may pass over, so that none stalls the event loop. */
export const SWEEP_LIMIT = 1024;

/** Eight bytes a slot, which any number of lists can share while a slot is in one at a time. */
export class Links {
  /** The older neighbour at 2 * slot and the newer one after it: one cache line serves both. */
  cells = new Int32Array(INITIAL_SLOTS * 2);

  reserve(count: number): void {
    if (count * 2 > this.cells.length) this.cells = withRoom(this.cells, count * 2);
  }
}

/** A doubly linked list of slots, from the oldest to the newest. */
export class SlotList {
  oldest: Slot = NO_SLOT;
  newest: Slot = NO_SLOT;
  count = 0;
  /** Kept only so that the compiler cannot drop the reads of `prefetch`. */
  prefetched = 0;

  constructor(private readonly links: Links = new Links()) {}

  reserve(count: number): void {
    this.links.reserve(count);
  }

  newer(slot: Slot): Slot {
    return this.links.cells[slot * 2 + 1];
  }

  push(slot: Slot): void {
    this.links.reserve(slot + 1);
    const { cells } = this.links;
    cells[slot * 2] = this.newest;
    cells[slot * 2 + 1] = NO_SLOT;
    if (this.newest === NO_SLOT) this.oldest = slot;
    else cells[this.newest * 2 + 1] = slot;
    this.newest = slot;
    this.count++;
  }

  remove(slot: Slot): void {
    const { cells } = this.links;
    const older = cells[slot * 2];
    const newer = cells[slot * 2 + 1];
    if (older === NO_SLOT) this.oldest = newer;
    else cells[older * 2 + 1] = newer;
    if (newer === NO_SLOT) this.newest = older;
    else cells[newer * 2] = older;
    this.count--;
  }

  /** Makes a member the newest. */
  refresh(slot: Slot): void {
    const { newest } = this;
    if (slot === newest) return;
    const { cells } = this.links;
    const older = cells[slot * 2];
    const newer = cells[slot * 2 + 1];
    if (older === NO_SLOT) this.oldest = newer;
    else cells[older * 2 + 1] = newer;
    cells[newer * 2] = older;
    cells[slot * 2] = newest;
    cells[slot * 2 + 1] = NO_SLOT;
    cells[newest * 2 + 1] = slot;
    this.newest = slot;
  }

  /** Reads the links of some members, and then of their neighbours, so that `refresh` finds them in the cache. */
  prefetch(slots: Int32Array): void {
    const { cells } = this.links;
    let sum = 0;
    for (let i = 0; i < slots.length; i++) sum ^= cells[slots[i] * 2];
    for (let i = 0; i < slots.length; i++) {
      const at = slots[i] * 2;
      sum ^= cells[Math.max(cells[at], 0) * 2] ^ cells[Math.max(cells[at + 1], 0) * 2];
    }
    this.prefetched = sum;
  }

  /** Takes out the oldest; NO_SLOT when empty. */
  shift(): Slot {
    const slot = this.oldest;
    if (slot !== NO_SLOT) this.remove(slot);
    return slot;
  }
}
