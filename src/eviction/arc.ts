import { type EntryView, NO_SLOT, type Policy, type PolicyContext, type Slot } from "./policy.js";
import { INITIAL_SLOTS, withRoom } from "./structures/columns.js";
import { GhostList } from "./structures/ghost-list.js";
import { Segment } from "./structures/segment.js";
import { Links, SWEEP_LIMIT } from "./structures/slot-list.js";

/**
 * ARC (Megiddo and Modha, "ARC: a self-tuning, low overhead replacement cache", FAST 2003), in the
 * paper's names and with sizes in place of counts. T1 holds what was used once and T2 what was used
 * again; B1 and B2 remember their victims. A key that returns from B1 shows that T1 was too small and
 * raises its target `p`; one from B2 lowers it.
 */
export class ArcPolicy implements Policy {
  private readonly entries: EntryView;
  private readonly links = new Links();
  private readonly t1: Segment;
  private readonly t2: Segment;
  private readonly b1 = new GhostList();
  private readonly b2 = new GhostList();
  private isInT2 = new Uint8Array(INITIAL_SLOTS);
  private p = 0;
  /** Where the key that is about to be inserted was remembered. */
  private returningFrom: GhostList | undefined;

  constructor({ entries }: PolicyContext) {
    this.entries = entries;
    this.t1 = new Segment(this.links, entries);
    this.t2 = new Segment(this.links, entries);
  }

  admit(hash: number): void {
    const { b1, b2 } = this;
    const ratio = b2.weight / b1.weight;
    const sizeInB1 = b1.take(hash);
    const sizeInB2 = sizeInB1 === 0 ? b2.take(hash) : 0;
    this.returningFrom = sizeInB1 !== 0 ? b1 : sizeInB2 !== 0 ? b2 : undefined;
    if (sizeInB1 !== 0) this.p = Math.min(this.p + sizeInB1 * Math.max(ratio, 1), this.weight);
    if (sizeInB2 !== 0) this.p = Math.max(this.p - sizeInB2 * Math.max(1 / ratio, 1), 0);
  }

  insert(slot: Slot): void {
    this.isInT2 = withRoom(this.isInT2, slot + 1);
    this.isInT2[slot] = this.returningFrom === undefined ? 0 : 1;
    this.returningFrom = undefined;
    this.segmentOf(slot).add(slot);
    this.trimGhosts();
  }

  access(slot: Slot): void {
    if (this.isInT2[slot] === 1) return this.t2.list.refresh(slot);
    this.isInT2[slot] = 1;
    this.t1.moveTo(this.t2, slot);
  }

  update(slot: Slot, previousSize: number): void {
    this.segmentOf(slot).reweigh(slot, previousSize);
    this.access(slot);
  }

  remove(slot: Slot): void {
    this.segmentOf(slot).remove(slot);
  }

  evict(): Slot {
    const { t1, t2, p, entries } = this;
    const isT1Over = t1.weight > p || (t1.weight === p && this.returningFrom === this.b2);
    const fromT1 = t1.list.count !== 0 && (isT1Over || t2.list.count === 0);
    const slot = (fromT1 ? t1 : t2).list.oldest;
    if (slot === NO_SLOT) return NO_SLOT;
    this.remove(slot);
    (fromT1 ? this.b1 : this.b2).add(entries.hash(slot), entries.size(slot));
    return slot;
  }

  reserve(count: number): void {
    for (const part of [this.links, this.b1, this.b2]) part.reserve(count);
    this.isInT2 = withRoom(this.isInT2, count);
  }

  private get weight(): number {
    return this.t1.weight + this.t2.weight;
  }

  /** The paper's bounds, |T1| + |B1| <= c and |B1| + |B2| <= c, where c is what is held. */
  private trimGhosts(): void {
    const { b1, b2 } = this;
    for (let dropped = 0; dropped < SWEEP_LIMIT; dropped++) {
      if (b1.weight > this.t2.weight) b1.dropOldest();
      else if (b1.weight + b2.weight > this.weight) b2.dropOldest();
      else return;
    }
  }

  private segmentOf(slot: Slot): Segment {
    return this.isInT2[slot] === 1 ? this.t2 : this.t1;
  }
}
