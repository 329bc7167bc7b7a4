import type { EntryView, Slot } from "../policy.js";
import { type Links, SlotList } from "./slot-list.js";

/**
 * A list that knows the total size of its entries. Policies size their segments as shares of what
 * they hold and not of the limits, which pinned entries and tombstones use too.
 */
export class Segment {
  readonly list: SlotList;
  weight = 0;

  constructor(
    links: Links,
    private readonly entries: EntryView,
  ) {
    this.list = new SlotList(links);
  }

  add(slot: Slot): void {
    this.list.push(slot);
    this.weight += this.entries.size(slot);
  }

  remove(slot: Slot): void {
    this.list.remove(slot);
    this.weight -= this.entries.size(slot);
  }

  /** Makes a member the newest of another segment. */
  moveTo(other: Segment, slot: Slot): void {
    this.remove(slot);
    other.add(slot);
  }

  reweigh(slot: Slot, previousSize: number): void {
    this.weight += this.entries.size(slot) - previousSize;
  }
}
