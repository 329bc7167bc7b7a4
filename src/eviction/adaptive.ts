import { type EntryView, NO_SLOT, type Policy, type PolicyContext, type Slot } from "./policy.js";
import { INITIAL_SLOTS, withRoom } from "./structures/columns.js";
import { GhostTable } from "./structures/ghost-table.js";
import { Segment } from "./structures/segment.js";
import { Links, SWEEP_LIMIT } from "./structures/slot-list.js";

// These are shares of the number of entries held.
const MIN_WINDOW = 0.02;
const MAX_WINDOW = 0.98;
/** A window above this is in LRU order, and a smaller one FIFO. */
const LRU_WINDOW = 0.25;
const BURST = 0.05;
const NEAR_MISS = 0.1;
const WINDOW_GHOSTS = 1.5;
const MAIN_GHOSTS = 0.5;

/** How far a near miss moves the border, in entries. */
const STEP = 2;
/** A hit within a burst earns one credit. */
const CREDITS_PER_LAP = 8;
const MAX_CREDITS = 3 * CREDITS_PER_LAP;
const CREDITS = 0x7f;
const IN_MAIN = 0x80;

/**
 * A window for new entries, before a main list that has to be earned. Time counts in insertions.
 *
 * - A hit earns an entry another lap of the main list, up to three, as in S3-FIFO. Hits that follow
 *   one another closely count for little, as in 2Q: they do not show that a key will be wanted later.
 * - A key that returns after leaving the window enters the main list only if it was away for less time
 *   than the entry that it would displace has been idle, as in LIRS. So a loop that is larger than the
 *   cache keeps the part that is in, where LRU would miss every time.
 * - A key that returns after leaving either list shows what a little more room there would have gained,
 *   and moves the border between them, as in ARC. With a large window the whole is nearly LRU.
 *
 * Thirteen bytes a slot, and from the first eviction twelve more for the ghosts.
 */
export class AdaptivePolicy implements Policy {
  readonly acceptsLateHits = true;
  private readonly entries: EntryView;
  private readonly links = new Links();
  private readonly window: Segment;
  private readonly main: Segment;
  private readonly windowGhosts = new GhostTable();
  private readonly mainGhosts = new GhostTable();
  private states = new Uint8Array(INITIAL_SLOTS);
  /** By slot: when it arrived, began a lap, or last had a hit that was not part of a burst. */
  private stamps = new Int32Array(INITIAL_SLOTS);
  /** Wraps round, so only differences mean anything. */
  private now = 0;
  private burstLength = 0;
  private windowShare = MIN_WINDOW;
  /** Insertions without an eviction that it takes to believe that the cache has room. */
  private pressure = 0;

  constructor({ entries }: PolicyContext) {
    this.entries = entries;
    this.window = new Segment(this.links, entries);
    this.main = new Segment(this.links, entries);
  }

  insert(slot: Slot): void {
    if (slot >= this.states.length) this.reserve(slot + 1);
    this.stamps[slot] = this.now = (this.now + 1) | 0;
    this.states[slot] = this.learnFrom(this.entries.hash(slot)) ? IN_MAIN : 0;
    this.segmentOf(slot).add(slot);
    this.burstLength = (this.count * Math.min(BURST, this.windowShare / 2)) | 0;
    if (this.pressure !== 0) this.pressure--;
    else this.spill();
  }

  access(slot: Slot): void {
    const state = this.states[slot];
    const isBurst = this.idleTime(slot) < this.burstLength;
    const credits = (state & CREDITS) + (isBurst ? 1 : CREDITS_PER_LAP);
    this.states[slot] = (state & IN_MAIN) | Math.min(credits, MAX_CREDITS);
    if (isBurst) return;
    this.stamps[slot] = this.now;
    if (state >= IN_MAIN) this.main.list.refresh(slot);
    else if (this.windowShare > LRU_WINDOW) this.window.list.refresh(slot);
  }

  update(slot: Slot, previousSize: number): void {
    this.segmentOf(slot).reweigh(slot, previousSize);
    this.access(slot);
  }

  remove(slot: Slot): void {
    this.segmentOf(slot).remove(slot);
  }

  evict(): Slot {
    const { window, main, states, count } = this;
    if (count === 0) return NO_SLOT;
    this.pressure = ((count * NEAR_MISS) | 0) + 1;
    for (let passed = 0; ; passed++) {
      const fromWindow = main.list.count === 0 || window.weight >= this.windowTarget;
      const slot = (fromWindow ? window : main).list.oldest;
      if ((states[slot] & CREDITS) < CREDITS_PER_LAP || passed === SWEEP_LIMIT) {
        this.remove(slot);
        if (fromWindow) this.windowGhosts.add(this.entries.hash(slot), count * WINDOW_GHOSTS);
        else this.mainGhosts.add(this.entries.hash(slot), count * MAIN_GHOSTS);
        return slot;
      }
      if (fromWindow) {
        states[slot] = IN_MAIN;
        window.moveTo(main, slot);
      } else {
        states[slot] -= CREDITS_PER_LAP;
        this.stamps[slot] = this.now;
        main.list.refresh(slot);
      }
    }
  }

  reserve(count: number): void {
    this.links.reserve(count);
    this.states = withRoom(this.states, count);
    this.stamps = withRoom(this.stamps, count);
  }

  private get count(): number {
    return this.window.list.count + this.main.list.count;
  }

  private get windowTarget(): number {
    return (this.window.weight + this.main.weight) * this.windowShare;
  }

  /** Moves the border if the key was evicted lately, and says whether it has earned the main list. */
  private learnFrom(hash: number): boolean {
    const count = this.count + 1;
    const depth = this.windowGhosts.take(hash, count * WINDOW_GHOSTS);
    if (depth === Infinity) {
      const mainDepth = this.mainGhosts.take(hash, count * MAIN_GHOSTS);
      if (mainDepth !== Infinity) this.moveBorder(-evidence(mainDepth, count));
      return false;
    }
    const rival = this.main.list.oldest;
    const beatsRival = rival === NO_SLOT || depth + this.window.list.count < this.idleTime(rival);
    if (beatsRival || depth < count * NEAR_MISS) this.moveBorder(evidence(depth, count));
    return beatsRival;
  }

  private moveBorder(entries: number): void {
    const share = this.windowShare + entries / (this.count + 1);
    this.windowShare = Math.min(Math.max(share, MIN_WINDOW), MAX_WINDOW);
  }

  /** While there is room, the main list takes what the window cannot hold, earned or not. */
  private spill(): void {
    const { window, windowTarget } = this;
    for (
      let moved = 0;
      moved < SWEEP_LIMIT && window.weight > windowTarget && window.list.count > 1;
      moved++
    ) {
      const slot = window.list.oldest;
      this.states[slot] |= IN_MAIN;
      window.moveTo(this.main, slot);
    }
  }

  private idleTime(slot: Slot): number {
    return (this.now - this.stamps[slot]) >>> 0;
  }

  private segmentOf(slot: Slot): Segment {
    return this.states[slot] >= IN_MAIN ? this.main : this.window;
  }
}

/** A near miss counts in full. A deeper one would have taken more room, and fades with the square of that. */
function evidence(depth: number, count: number): number {
  return STEP * Math.min(1, ((count * NEAR_MISS) / depth) ** 2);
}
