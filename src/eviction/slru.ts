import { NO_SLOT, type Policy, type PolicyContext, type Slot } from "./policy.js";
import { INITIAL_SLOTS, withRoom } from "./structures/columns.js";
import { Segment } from "./structures/segment.js";
import { Links, SWEEP_LIMIT } from "./structures/slot-list.js";

const PROTECTED_SHARE = 0.8;

/**
 * Segmented LRU (Karedla, Love and Wherry, "Caching strategies to improve disk system performance",
 * 1994). A new entry is on probation, and a hit protects it. The protected segment overflows back into
 * probation, where all victims come from, so a scan cannot displace what has been hit.
 */
export class SlruPolicy implements Policy {
  private readonly probation: Segment;
  private readonly protected: Segment;
  private isProtected = new Uint8Array(INITIAL_SLOTS);

  constructor(
    { entries }: PolicyContext,
    private readonly links = new Links(),
  ) {
    this.probation = new Segment(links, entries);
    this.protected = new Segment(links, entries);
  }

  get weight(): number {
    return this.probation.weight + this.protected.weight;
  }

  /** What `evict` would choose. Only now does the protected segment overflow: till now there was room. */
  nextVictim(): Slot {
    const most = this.weight * PROTECTED_SHARE;
    for (let moved = 0; moved < SWEEP_LIMIT && this.protected.weight > most; moved++) {
      const { oldest } = this.protected.list;
      this.isProtected[oldest] = 0;
      this.protected.moveTo(this.probation, oldest);
    }
    return this.probation.list.oldest;
  }

  insert(slot: Slot): void {
    this.isProtected = withRoom(this.isProtected, slot + 1);
    this.isProtected[slot] = 0;
    this.probation.add(slot);
  }

  access(slot: Slot): void {
    if (this.isProtected[slot] === 1) return this.protected.list.refresh(slot);
    this.isProtected[slot] = 1;
    this.probation.moveTo(this.protected, slot);
  }

  update(slot: Slot, previousSize: number): void {
    this.segmentOf(slot).reweigh(slot, previousSize);
    this.access(slot);
  }

  remove(slot: Slot): void {
    this.segmentOf(slot).remove(slot);
  }

  evict(): Slot {
    const slot = this.nextVictim();
    if (slot !== NO_SLOT) this.remove(slot);
    return slot;
  }

  reserve(count: number): void {
    this.links.reserve(count);
    this.isProtected = withRoom(this.isProtected, count);
  }

  private segmentOf(slot: Slot): Segment {
    return this.isProtected[slot] === 1 ? this.protected : this.probation;
  }
}
