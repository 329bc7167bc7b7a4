import type { Policy, Slot } from "./policy.js";
import { SlotList } from "./structures/slot-list.js";

/** Least recently used: one list, in which a read or an overwrite makes an entry the newest. */
export class LruPolicy implements Policy {
  private readonly list = new SlotList();

  insert(slot: Slot): void {
    this.list.push(slot);
  }

  access(slot: Slot): void {
    this.list.refresh(slot);
  }

  update(slot: Slot): void {
    this.list.refresh(slot);
  }

  remove(slot: Slot): void {
    this.list.remove(slot);
  }

  evict(): Slot {
    return this.list.shift();
  }

  reserve(count: number): void {
    this.list.reserve(count);
  }
}
