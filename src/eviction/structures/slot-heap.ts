import { NO_SLOT, type Slot } from "../policy.js";
import { INITIAL_SLOTS, withRoom } from "./columns.js";

const ARITY = 4;

/** Slots by ascending priority, with removal of any member in O(log n). Sixteen bytes a slot. */
export class SlotHeap {
  count = 0;
  private slots = new Int32Array(INITIAL_SLOTS);
  private priorities = new Float64Array(INITIAL_SLOTS);
  /** By slot: its place in the two arrays above, plus one; 0 when it is not a member. */
  private places = new Int32Array(INITIAL_SLOTS);

  reserve(count: number): void {
    this.slots = withRoom(this.slots, count);
    this.priorities = withRoom(this.priorities, count);
    this.places = withRoom(this.places, count);
  }

  get first(): Slot {
    return this.count === 0 ? NO_SLOT : this.slots[0];
  }

  get firstPriority(): number {
    return this.count === 0 ? Infinity : this.priorities[0];
  }

  has(slot: Slot): boolean {
    return slot < this.places.length && this.places[slot] !== 0;
  }

  /** Infinity for a slot that is not a member. */
  priorityOf(slot: Slot): number {
    return this.has(slot) ? this.priorities[this.places[slot] - 1] : Infinity;
  }

  /** Adds the slot, or moves it. */
  set(slot: Slot, priority: number): void {
    if (slot >= this.places.length) this.reserve(slot + 1);
    this.settle(this.has(slot) ? this.places[slot] - 1 : this.count++, slot, priority);
  }

  /** Does nothing for a slot that is not a member. */
  remove(slot: Slot): void {
    if (!this.has(slot)) return;
    const place = this.places[slot] - 1;
    this.places[slot] = 0;
    const last = --this.count;
    if (place < last) this.settle(place, this.slots[last], this.priorities[last]);
  }

  /** Moves the hole at `place` up or down until the slot fits in it. */
  private settle(place: number, slot: Slot, priority: number): void {
    const { slots, priorities, count } = this;
    while (place > 0) {
      const parent = ((place - 1) / ARITY) | 0;
      if (priorities[parent] <= priority) break;
      this.put(place, slots[parent], priorities[parent]);
      place = parent;
    }
    for (let child = place * ARITY + 1; child < count; child = place * ARITY + 1) {
      const end = Math.min(child + ARITY, count);
      for (let sibling = child + 1; sibling < end; sibling++) {
        if (priorities[sibling] < priorities[child]) child = sibling;
      }
      if (priorities[child] >= priority) break;
      this.put(place, slots[child], priorities[child]);
      place = child;
    }
    this.put(place, slot, priority);
  }

  private put(place: number, slot: Slot, priority: number): void {
    this.slots[place] = slot;
    this.priorities[place] = priority;
    this.places[slot] = place + 1;
  }
}
