import { type EntryView, NO_SLOT, type Policy, type PolicyContext, type Slot } from "./policy.js";
import { INITIAL_SLOTS, withRoom } from "./structures/columns.js";
import { GhostTable } from "./structures/ghost-table.js";
import { Segment } from "./structures/segment.js";
import { Links, SWEEP_LIMIT } from "./structures/slot-list.js";

const SMALL_SHARE = 0.1;
const HITS_TO_PROMOTE = 2;
const HITS = 0b011;
const IN_MAIN = 0b100;

/**
 * S3-FIFO (Yang and others, "FIFO queues are all you need for cache eviction", SOSP 2023).
 *
 * Most keys are asked for once, so a new entry waits in a small queue and leaves early unless it is
 * hit there. The main queue gives an entry one more lap for each hit, up to three. A key that comes
 * back soon after leaving the small queue goes straight to the main one. A hit moves nothing.
 */
export class S3FifoPolicy implements Policy {
  private readonly entries: EntryView;
  private readonly links = new Links();
  private readonly small: Segment;
  private readonly main: Segment;
  private readonly ghosts = new GhostTable();
  private states = new Uint8Array(INITIAL_SLOTS);

  constructor({ entries }: PolicyContext) {
    this.entries = entries;
    this.small = new Segment(this.links, entries);
    this.main = new Segment(this.links, entries);
  }

  insert(slot: Slot): void {
    this.states = withRoom(this.states, slot + 1);
    const ghost = this.ghosts.find(this.entries.hash(slot));
    this.states[slot] = this.ghosts.take(ghost, this.ghostSpan) === Infinity ? 0 : IN_MAIN;
    this.segmentOf(slot).add(slot);
  }

  access(slot: Slot): void {
    if ((this.states[slot] & HITS) !== HITS) this.states[slot]++;
  }

  update(slot: Slot, previousSize: number): void {
    this.segmentOf(slot).reweigh(slot, previousSize);
    this.access(slot);
  }

  remove(slot: Slot): void {
    this.segmentOf(slot).remove(slot);
  }

  evict(): Slot {
    const { small, main, states } = this;
    for (let passed = 0; ; passed++) {
      const fromSmall = small.weight > (small.weight + main.weight) * SMALL_SHARE || main.list.count === 0;
      const slot = (fromSmall ? small : main).list.oldest;
      if (slot === NO_SLOT) return NO_SLOT;
      const hits = passed < SWEEP_LIMIT ? states[slot] & HITS : 0;
      if (fromSmall) {
        small.remove(slot);
        if (hits < HITS_TO_PROMOTE) {
          this.ghosts.add(this.entries.hash(slot), this.ghostSpan);
          return slot;
        }
        states[slot] = IN_MAIN;
        main.add(slot);
      } else if (hits === 0) {
        main.remove(slot);
        return slot;
      } else {
        states[slot]--;
        main.list.refresh(slot);
      }
    }
  }

  reserve(count: number): void {
    this.links.reserve(count);
    this.states = withRoom(this.states, count);
  }

  private get ghostSpan(): number {
    return (this.small.list.count + this.main.list.count + 1) * (1 - SMALL_SHARE);
  }

  private segmentOf(slot: Slot): Segment {
    return this.states[slot] & IN_MAIN ? this.main : this.small;
  }
}
