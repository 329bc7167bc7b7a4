import type { EntryView, Policy, PolicyContext, Slot } from "./policy.js";
import { SlotHeap } from "./structures/slot-heap.js";
import { SlotList } from "./structures/slot-list.js";

/** Evicts what expires soonest. Entries that never expire go last, the least recently used first. */
export class TtlPolicy implements Policy {
  private readonly entries: EntryView;
  private readonly expiring = new SlotHeap();
  private readonly lasting = new SlotList();

  constructor({ entries }: PolicyContext) {
    this.entries = entries;
  }

  insert(slot: Slot): void {
    const expiresAt = this.entries.expiresAt(slot);
    if (expiresAt === Infinity) this.lasting.push(slot);
    else this.expiring.set(slot, expiresAt);
  }

  access(slot: Slot): void {
    if (!this.expiring.has(slot)) this.lasting.refresh(slot);
  }

  update(slot: Slot): void {
    this.remove(slot);
    this.insert(slot);
  }

  remove(slot: Slot): void {
    if (this.expiring.has(slot)) this.expiring.remove(slot);
    else this.lasting.remove(slot);
  }

  evict(): Slot {
    if (this.expiring.count === 0) return this.lasting.shift();
    const slot = this.expiring.first;
    this.expiring.remove(slot);
    return slot;
  }

  reserve(count: number): void {
    this.expiring.reserve(count);
    this.lasting.reserve(count);
  }
}
