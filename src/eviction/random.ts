import { NO_SLOT, type Policy, type PolicyContext, type Slot } from "./policy.js";
import { INITIAL_SLOTS, withRoom } from "./structures/columns.js";

/** Any entry, with equal chances. The slots lie in an array without holes: the last fills each gap. */
export class RandomPolicy implements Policy {
  private slots = new Int32Array(INITIAL_SLOTS);
  /** By slot: where it is in `slots`. */
  private places = new Int32Array(INITIAL_SLOTS);
  private count = 0;

  constructor(private readonly context: PolicyContext) {}

  insert(slot: Slot): void {
    this.reserve(slot + 1);
    this.places[slot] = this.count;
    this.slots[this.count++] = slot;
  }

  access(): void {}
  update(): void {}

  remove(slot: Slot): void {
    const last = this.slots[--this.count];
    this.slots[this.places[slot]] = last;
    this.places[last] = this.places[slot];
  }

  evict(): Slot {
    if (this.count === 0) return NO_SLOT;
    const slot = this.slots[Math.floor(this.context.random() * this.count)];
    this.remove(slot);
    return slot;
  }

  reserve(count: number): void {
    this.slots = withRoom(this.slots, count);
    this.places = withRoom(this.places, count);
  }
}
