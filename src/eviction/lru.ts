import type { Policy, Slot } from "./policy.js";
import { type Links, SlotList } from "./structures/slot-list.js";

const MAX_PENDING = 128;

/**
 * Least recently used: one list, in which a read or an overwrite makes an entry the newest.
 *
 * Moving an entry touches three places in memory, which is most of what a hit costs in a large cache.
 * So hits are noted and moved in batches, whose waits for memory overlap. The order is exactly the same,
 * since a batch is applied before anything else happens to the list.
 */
export class LruPolicy implements Policy {
  readonly acceptsLateHits = true;
  private readonly list: SlotList;
  /** Made with the first entry, so that an unused policy stays small. */
  private pending = new Int32Array(0);
  private pendingCount = 0;

  constructor(links?: Links) {
    this.list = new SlotList(links);
  }

  nextVictim(): Slot {
    this.applyPending();
    return this.list.oldest;
  }

  insert(slot: Slot): void {
    if (this.pending.length === 0) this.reserve(slot + 1);
    this.applyPending();
    this.list.push(slot);
  }

  access(slot: Slot): void {
    this.pending[this.pendingCount] = slot;
    if (++this.pendingCount === MAX_PENDING) this.applyPending();
  }

  update(slot: Slot): void {
    this.access(slot);
  }

  remove(slot: Slot): void {
    this.applyPending();
    this.list.remove(slot);
  }

  evict(): Slot {
    this.applyPending();
    return this.list.shift();
  }

  reserve(count: number): void {
    this.list.reserve(count);
    if (this.pending.length === 0) this.pending = new Int32Array(MAX_PENDING);
  }

  private applyPending(): void {
    if (this.pendingCount === 0) return;
    this.list.refreshAll(this.pending, this.pendingCount);
    this.pendingCount = 0;
  }
}
