import { type EntryView, NO_SLOT, type Policy, type PolicyContext, type Slot } from "./policy.js";
import { SlruPolicy } from "./slru.js";
import { INITIAL_SLOTS, withRoom } from "./structures/columns.js";
import { FrequencySketch } from "./structures/frequency-sketch.js";
import { Segment } from "./structures/segment.js";
import { Links, SWEEP_LIMIT } from "./structures/slot-list.js";

const MIN_WINDOW_SHARE = 0.01;
const MAX_WINDOW_SHARE = 0.8;
const FIRST_STEP = 0.0625;
const STEP_DECAY = 0.98;
/** A change in the hit ratio that means a new workload, for which the search starts again. */
const RESTART_CHANGE = 0.05;
const SAMPLE_PER_ENTRY = 10;
/** A sketch forgets when it grows, so a known capacity is provided for from the start, up to this. */
const MAX_PRESIZED_KEYS = 1 << 20;

/**
 * W-TinyLFU (Einziger, Friedman and Manes, "TinyLFU: a highly efficient cache admission policy", 2017).
 * New entries pass through an LRU window. One that leaves it enters the main SLRU only if a sketch of
 * recent requests rates it above the entry that it would displace. The window's size climbs the hit
 * ratio (the same authors and Eytan, "Adaptive software cache management", 2018).
 */
export class TinyLfuPolicy implements Policy {
  private readonly entries: EntryView;
  private readonly window: Segment;
  private readonly main: SlruPolicy;
  private readonly sketch = new FrequencySketch();
  private readonly climber = new HillClimber();
  private isInWindow = new Uint8Array(INITIAL_SLOTS);
  private count = 0;
  /** Insertions without an eviction that it takes to believe that the cache has room. */
  private pressure = 0;
  private isShrinking = false;

  constructor(context: PolicyContext) {
    const links = new Links();
    this.entries = context.entries;
    this.window = new Segment(links, context.entries);
    this.main = new SlruPolicy(context, links);
    this.sketch.makeRoomFor(Math.min(context.limits.capacity, MAX_PRESIZED_KEYS));
  }

  insert(slot: Slot, wasMissed = false): void {
    this.isInWindow = withRoom(this.isInWindow, slot + 1);
    this.isInWindow[slot] = 1;
    this.window.add(slot);
    this.sketch.makeRoomFor(++this.count);
    if (!wasMissed) this.sketch.add(this.entries.hash(slot));
    this.climb(false);
    if (this.pressure === 0 || this.isShrinking) this.spill();
    if (this.pressure !== 0) this.pressure--;
  }

  access(slot: Slot): void {
    this.recordHit(slot);
    if (this.isInWindow[slot] === 1) this.window.list.refresh(slot);
    else this.main.access(slot);
  }

  update(slot: Slot, previousSize: number): void {
    if (this.isInWindow[slot] === 1) {
      this.window.reweigh(slot, previousSize);
      this.access(slot);
    } else {
      this.recordHit(slot);
      this.main.update(slot, previousSize);
    }
  }

  /** The sketch counts every request, whether or not its key is then loaded. */
  observeMiss(hashOfKey: () => number): void {
    this.sketch.add(hashOfKey());
  }

  remove(slot: Slot): void {
    this.count--;
    (this.isInWindow[slot] === 1 ? this.window : this.main).remove(slot);
  }

  evict(): Slot {
    if (this.count === 0) return NO_SLOT;
    this.pressure = Math.ceil(this.count / 10);
    const loser = this.chooseLoser(this.window.list.oldest, this.main.nextVictim());
    this.remove(loser);
    return loser;
  }

  reserve(count: number): void {
    this.main.reserve(count);
    this.isInWindow = withRoom(this.isInWindow, count);
  }

  private get windowTarget(): number {
    return (this.window.weight + this.main.weight) * this.climber.share;
  }

  private chooseLoser(candidate: Slot, victim: Slot): Slot {
    const { entries, sketch } = this;
    if (victim === NO_SLOT) return candidate;
    if (candidate === NO_SLOT || this.window.weight + entries.size(candidate) <= this.windowTarget)
      return victim;
    if (sketch.estimate(entries.hash(candidate)) <= sketch.estimate(entries.hash(victim))) return candidate;
    this.promote(candidate);
    return victim;
  }

  /** Without a contest: the cache has room, or the climber has just given the room to the main part. */
  private spill(): void {
    const { window, windowTarget } = this;
    for (
      let moved = 0;
      moved < SWEEP_LIMIT && window.weight > windowTarget && window.list.count > 1;
      moved++
    ) {
      this.promote(window.list.oldest);
    }
    if (window.weight <= windowTarget || window.list.count <= 1) this.isShrinking = false;
  }

  private promote(slot: Slot): void {
    this.window.remove(slot);
    this.isInWindow[slot] = 0;
    this.main.insert(slot);
  }

  private recordHit(slot: Slot): void {
    this.sketch.add(this.entries.hash(slot));
    this.climb(true);
  }

  private climb(isHit: boolean): void {
    const { share } = this.climber;
    this.climber.record(isHit, this.count * SAMPLE_PER_ENTRY);
    if (this.climber.share < share) this.isShrinking = true;
  }
}

/** Moves the window's share after each sample, and turns round when the hit ratio has fallen. */
class HillClimber {
  share = MIN_WINDOW_SHARE;
  private step = FIRST_STEP;
  private hits = 0;
  private requests = 0;
  private previousRatio = 0;

  record(isHit: boolean, sampleSize: number): void {
    if (isHit) this.hits++;
    if (++this.requests < sampleSize) return;
    const ratio = this.hits / this.requests;
    const change = ratio - this.previousRatio;
    if (change < 0) this.step = -this.step;
    this.share = Math.min(Math.max(this.share + this.step, MIN_WINDOW_SHARE), MAX_WINDOW_SHARE);
    this.step =
      Math.abs(change) >= RESTART_CHANGE ? Math.sign(this.step) * FIRST_STEP : this.step * STEP_DECAY;
    this.previousRatio = ratio;
    this.hits = this.requests = 0;
  }
}
