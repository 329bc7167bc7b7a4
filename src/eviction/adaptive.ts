/**
 * The default policy. It does what LRU does until it has reason to expect better, and checks that it does.
 *
 * An entry that was written before anybody asked for it, such as a session, may never come back once it is
 * evicted. So it waits in the `lru` list, and stays at least as long as LRU would keep it.
 *
 * Entries that were loaded after a miss share the room that LRU would give them. They pass through a
 * `window` before a `main` list that has to be earned:
 *
 * - A hit earns an entry another lap of the main list, up to three, as in S3-FIFO. Hits that follow
 *   one another closely count for little, as in 2Q: they do not show that a key will be wanted later.
 * - A key that returns after leaving the window enters the main list only if it was away for less time
 *   than the entry that it would displace has been idle, as in LIRS. So a loop that is larger than the
 *   cache keeps the part that is in, where LRU would miss every time.
 * - A key that returns after leaving either list shows what a little more room there would have gained,
 *   and moves the border between them, as in ARC.
 *
 * A shadow tells which loaded keys LRU would hold, and so which hits and misses LRU would not have had.
 * While that score is against the policy, every entry that is used joins the `lru` list.
 *
 * Twelve bytes a slot, and twelve more for the ghosts once a loaded entry is evicted.
 */
import { LruPolicy } from "./lru.js";
import { type EntryView, NO_SLOT, type Policy, type PolicyContext, type Slot } from "./policy.js";
import { INITIAL_SLOTS, withRoom } from "./structures/columns.js";
import { GhostTable, NO_GHOST } from "./structures/ghost-table.js";
import { LruScore } from "./structures/lru-score.js";
import { EPOCHS_PER_TURNOVER, LruShadow, SHORT_EPOCH_BITS } from "./structures/lru-shadow.js";
import { Segment } from "./structures/segment.js";
import { Links, SWEEP_LIMIT } from "./structures/slot-list.js";

// These are shares of the loaded entries; or, for the sizes of the ghost tables, of all entries.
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
/** A hit sooner than this leaves an entry where it is in the main list: cache-aside runs about a tenth faster. */
const LAZY_EPOCHS = EPOCHS_PER_TURNOVER / 2;
/** A hit within a burst, or on a written entry, earns one credit. */
const CREDITS_PER_LAP = 8;
const MAX_CREDITS = 3 * CREDITS_PER_LAP;

// An entry's state: its credits, three flags, and above them the epoch of its last use.
const CREDITS = 0x1f;
const IN_MAIN = 0x20;
/** Overrides IN_MAIN, which then says where a loaded entry goes back to at its next hit. */
const IN_LRU = 0x40;
/** It followed a miss, or was promoted. */
const LOADED = 0x80;
const EPOCH_SHIFT = 8;
const BELOW_EPOCH = (1 << EPOCH_SHIFT) - 1;

/** A ghost's note is the short epoch of its last use, and this flag once it has been scored as lost for good. */
const LOST = 1 << SHORT_EPOCH_BITS;

export class AdaptivePolicy implements Policy {
  readonly acceptsLateHits = true;
  private readonly entries: EntryView;
  private readonly links = new Links();
  private readonly lru = new LruPolicy(this.links);
  private readonly window: Segment;
  private readonly main: Segment;
  private readonly windowGhosts = new GhostTable();
  private readonly mainGhosts = new GhostTable();
  /** Of the keys that are in the window or the main list, or were evicted from there. */
  private readonly shadow = new LruShadow();
  private readonly score: LruScore;
  private states = new Int32Array(INITIAL_SLOTS);
  private count = 0;
  private weight = 0;
  private hasGhosts = false;
  private windowShare = MIN_WINDOW;
  /** Insertions without an eviction that it takes to believe that the cache has room. */
  private pressure = 0;

  constructor(context: PolicyContext) {
    const { entries } = context;
    this.score = new LruScore(() => context.random());
    this.entries = entries;
    this.window = new Segment(this.links, entries);
    this.main = new Segment(this.links, entries);
  }

  insert(slot: Slot, wasMissed = true): void {
    if (slot >= this.states.length) this.reserve(slot + 1);
    const size = this.entries.size(slot);
    this.shadow.advance(size, this.weight);
    this.count++;
    this.weight += size;
    let flags = wasMissed ? LOADED : IN_LRU;
    if (this.hasGhosts && this.recall(this.entries.hash(slot), size, wasMissed)) flags |= IN_MAIN;
    if (this.score.isBehind) flags |= IN_LRU;
    this.stamp(slot, flags);
    if (flags & IN_LRU) return this.lru.insert(slot);
    this.segmentOf(flags).add(slot);
    this.shadow.add(size);
    if (this.pressure !== 0) this.pressure--;
    else this.spill();
  }

  access(slot: Slot): void {
    const state = this.states[slot];
    this.score.read();
    if (!(state & LOADED)) return this.useWritten(slot, state);
    if (!this.hasGhosts && state & IN_MAIN) this.foresee(state);
    // Within one epoch a hit is part of a burst, and changes nothing in the shadow.
    if (!(state & IN_LRU) && state >>> EPOCH_SHIFT === this.shadow.epoch)
      this.states[slot] = withCredit(state);
    else this.accessLoaded(slot, state);
  }

  update(slot: Slot, previousSize: number): void {
    const state = this.states[slot];
    this.weight += this.entries.size(slot) - previousSize;
    if (!(state & LOADED)) return this.useWritten(slot, state);
    if (!(state & IN_LRU)) {
      this.segmentOf(state).reweigh(slot, previousSize);
      this.leaveShadow(state, previousSize);
    }
    this.keepAsLru(slot, state);
  }

  observeMiss(hashOfKey: () => number): void {
    const { score } = this;
    score.read();
    if (!this.hasGhosts || !score.samplesMiss(this.count)) return;
    const hash = hashOfKey();
    if (!this.markLost(this.windowGhosts, hash) && !this.markLost(this.mainGhosts, hash)) return;
    score.loseForGood(this.count);
    if (score.isBehind) this.moveBorder(STEP * score.missesPerSample);
  }

  remove(slot: Slot): void {
    const state = this.states[slot];
    const size = this.entries.size(slot);
    this.forget(slot);
    if (!(state & IN_LRU)) this.shadow.remove(state >>> EPOCH_SHIFT, size);
    this.shadow.advance(-size, this.weight);
  }

  evict(): Slot {
    if (this.count === 0) return NO_SLOT;
    const { loadedCount } = this;
    const oldest = this.lru.nextVictim();
    const isDue = this.shadow.trim(this.loadedWeight, oldest === NO_SLOT ? -1 : this.idleEpochs(oldest));
    const victim = loadedCount === 0 || (isDue && !this.promote(oldest)) ? oldest : this.chooseLoaded();
    this.forget(victim);
    return victim;
  }

  reserve(count: number): void {
    this.lru.reserve(count);
    this.shadow.reserve(count);
    this.states = withRoom(this.states, count);
  }

  private get loadedCount(): number {
    return this.window.list.count + this.main.list.count;
  }

  private get loadedWeight(): number {
    return this.window.weight + this.main.weight;
  }

  private forget(slot: Slot): void {
    const state = this.states[slot];
    (state & IN_LRU ? this.lru : this.segmentOf(state)).remove(slot);
    this.count--;
    this.weight -= this.entries.size(slot);
  }

  /** With full credits it is promoted when its time is up, so once an epoch is often enough to move it. */
  private useWritten(slot: Slot, state: number): void {
    const isSettled = (state & CREDITS) === MAX_CREDITS && state >>> EPOCH_SHIFT === this.shadow.epoch;
    if (!isSettled || this.score.isBehind) this.keepAsLru(slot, withCredit(state));
  }

  private keepAsLru(slot: Slot, state: number): void {
    this.stamp(slot, (state & BELOW_EPOCH) | IN_LRU);
    if (state & IN_LRU) return this.lru.access(slot);
    this.segmentOf(state).remove(slot);
    this.lru.insert(slot);
  }

  /** Takes back the last use of an entry that is being used. True if LRU would have had to take it in. */
  private leaveShadow(state: number, size: number): boolean {
    if (this.shadow.remove(state >>> EPOCH_SHIFT, size)) return false;
    this.shadow.advance(size, this.weight);
    return true;
  }

  private accessLoaded(slot: Slot, state: number): void {
    const size = this.entries.size(slot);
    const idle = this.idleEpochs(slot);
    const isBurst = this.hasGhosts && idle < Math.min(BURST, this.windowShare / 2) * EPOCHS_PER_TURNOVER;
    if (!(state & IN_LRU) && this.leaveShadow(state, size)) this.score.gain();
    if (this.score.isBehind) return this.keepAsLru(slot, state);
    this.shadow.add(size);
    const credits = (state & CREDITS) + (isBurst ? 1 : CREDITS_PER_LAP);
    this.stamp(slot, LOADED | (state & IN_MAIN) | Math.min(credits, MAX_CREDITS));
    if (state & IN_LRU) {
      this.lru.remove(slot);
      this.segmentOf(state).add(slot);
    } else if (state & IN_MAIN ? idle >= LAZY_EPOCHS : !isBurst && this.windowShare > LRU_WINDOW) {
      this.segmentOf(state).list.refresh(slot);
    }
  }

  /** Before the first ghost: entries that are hit only once, after leaving the window, need a wider one. */
  private foresee(state: number): void {
    if (state & CREDITS) this.windowShare = MIN_WINDOW;
    else this.moveBorder(STEP);
  }

  /** A well-used entry whose time in the `lru` list is up moves on to the main list. False for any other. */
  private promote(slot: Slot): boolean {
    const state = this.states[slot];
    if ((state & CREDITS) < CREDITS_PER_LAP || this.score.isBehind) return false;
    this.states[slot] = (state & ~BELOW_EPOCH) | LOADED | IN_MAIN;
    this.lru.remove(slot);
    this.main.add(slot);
    return true;
  }

  /** Leaves a ghost of the victim. */
  private chooseLoaded(): Slot {
    const { window, main, states, count } = this;
    this.pressure = ((this.loadedCount * NEAR_MISS) | 0) + 1;
    for (let passed = 0; ; passed++) {
      const fromWindow = main.list.count === 0 || window.weight >= this.loadedWeight * this.windowShare;
      const slot = (fromWindow ? window : main).list.oldest;
      if ((states[slot] & CREDITS) < CREDITS_PER_LAP || passed === SWEEP_LIMIT) {
        const hash = this.entries.hash(slot);
        const note = this.shadow.shorten(states[slot] >>> EPOCH_SHIFT);
        if (fromWindow) this.windowGhosts.add(hash, count * WINDOW_GHOSTS, note);
        else this.mainGhosts.add(hash, count * MAIN_GHOSTS, note);
        this.hasGhosts = true;
        return slot;
      }
      if (fromWindow) {
        states[slot] = (states[slot] & ~CREDITS) | IN_MAIN;
        window.moveTo(main, slot);
      } else {
        states[slot] -= CREDITS_PER_LAP;
        main.list.refresh(slot);
      }
    }
  }

  /** Whether this is the first miss of an evicted key that LRU would hold. */
  private markLost(ghosts: GhostTable, hash: number): boolean {
    const ghost = ghosts.find(hash);
    if (ghost === NO_GHOST) return false;
    const note = ghosts.noteOf(ghost);
    if (note & LOST || !this.shadow.holds(this.shadow.lengthen(note))) return false;
    ghosts.addToNote(ghost, LOST);
    return true;
  }

  /** Takes the key's ghost, if it has one, and learns from it. Returns whether it has earned the main list. */
  private recall(hash: number, size: number, wasMissed: boolean): boolean {
    const { shadow } = this;
    let ghosts = this.windowGhosts;
    let ghost = ghosts.find(hash);
    if (ghost === NO_GHOST) ghost = (ghosts = this.mainGhosts).find(hash);
    if (ghost === NO_GHOST) return false;
    const note = ghosts.noteOf(ghost);
    const lastUse = shadow.lengthen(note);
    const lruHeldIt = shadow.remove(lastUse, size);
    if (note & LOST) this.score.recover(wasMissed);
    if (lruHeldIt && wasMissed) this.score.lose(this.count);

    const count = this.loadedCount + 1;
    const fromWindow = ghosts === this.windowGhosts;
    const depth = ghosts.take(ghost, count * (fromWindow ? WINDOW_GHOSTS : MAIN_GHOSTS));
    if (depth === Infinity || !wasMissed) return false;
    // No window, however wide, keeps a key for longer than LRU does.
    this.moveBorder((fromWindow && lruHeldIt ? 1 : -1) * evidence(depth, count));
    return fromWindow && this.mainAdmits(shadow.ageOf(lastUse));
  }

  /** The main list has room to spare, or its next victim has been idle for longer than the key was away. */
  private mainAdmits(epochsAway: number): boolean {
    const rival = this.main.list.oldest;
    const hasRoom = this.window.weight > this.loadedWeight * (this.windowShare + MIN_WINDOW);
    return rival === NO_SLOT || hasRoom || epochsAway < this.idleEpochs(rival);
  }

  private moveBorder(entries: number): void {
    const share = this.windowShare + entries / (this.loadedCount + 1);
    this.windowShare = Math.min(Math.max(share, MIN_WINDOW), MAX_WINDOW);
  }

  /** While there is room, the main list takes what the window cannot hold, earned or not. */
  private spill(): void {
    const { window } = this;
    const target = this.loadedWeight * this.windowShare;
    for (let moved = 0; moved < SWEEP_LIMIT && window.weight > target && window.list.count > 1; moved++) {
      const slot = window.list.oldest;
      this.states[slot] |= IN_MAIN;
      window.moveTo(this.main, slot);
    }
  }

  /** Records a use now. */
  private stamp(slot: Slot, creditsAndFlags: number): void {
    this.states[slot] = (this.shadow.epoch << EPOCH_SHIFT) | creditsAndFlags;
  }

  private idleEpochs(slot: Slot): number {
    return this.shadow.ageOf(this.states[slot] >>> EPOCH_SHIFT);
  }

  /** For an entry that is not in the `lru` list, or is leaving it. */
  private segmentOf(state: number): Segment {
    return state & IN_MAIN ? this.main : this.window;
  }
}

function withCredit(state: number): number {
  return (state & CREDITS) < MAX_CREDITS ? state + 1 : state;
}

/** A near miss counts in full. A deeper one would have taken more room, and fades with the square of that. */
function evidence(depth: number, count: number): number {
  return STEP * Math.min(1, ((count * NEAR_MISS) / depth) ** 2);
}
