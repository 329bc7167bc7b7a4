import type { Slot } from "../../eviction/policy.js";

const MAX_HITS = 256;

/**
 * Hits that are yet to be entered in the entries' records and told to the policy. A large cache spends its
 * time waiting for memory, and the less each get does, the more of those waits overlap.
 */
export class HitLog {
  readonly slots = new Int32Array(MAX_HITS);
  count = 0;
  private room = 0;

  /** False when it is full, or shut. */
  hasRoom(): boolean {
    return this.count < this.room;
  }

  add(slot: Slot): void {
    this.slots[this.count++] = slot;
  }

  open(): void {
    this.room = MAX_HITS;
  }

  shut(): void {
    this.room = 0;
  }
}
