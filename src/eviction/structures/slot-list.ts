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
  /** Kept only so that the compiler cannot drop the first reads of `refreshAll`. */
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

  /**
   * As `refresh` of each in turn, written out because that makes a get a few percent faster. Their links
   * are read first, so that the waits for memory overlap.
   */
  refreshAll(slots: Int32Array, count: number): void {
    const { cells } = this.links;
    let sum = 0;
    for (let i = 0; i < count; i++) sum ^= cells[slots[i] * 2];
    this.prefetched = sum;
    let { newest } = this;
    for (let i = 0; i < count; i++) {
      const slot = slots[i];
      if (slot === newest) continue;
      const older = cells[slot * 2];
      const newer = cells[slot * 2 + 1];
      if (older === NO_SLOT) this.oldest = newer;
      else cells[older * 2 + 1] = newer;
      cells[newer * 2] = older;
      cells[slot * 2] = newest;
      cells[newest * 2 + 1] = slot;
      newest = slot;
    }
    cells[newest * 2 + 1] = NO_SLOT;
    this.newest = newest;
  }

  /** Takes out the oldest; NO_SLOT when empty. */
  shift(): Slot {
    const slot = this.oldest;
    if (slot !== NO_SLOT) this.remove(slot);
    return slot;
  }
}
