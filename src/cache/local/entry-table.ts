import type { EntryView, Slot } from "../../eviction/policy.js";
import { INITIAL_SLOTS, withRoom } from "../../eviction/structures/columns.js";
import { refuse } from "../../model/option-checks.js";
import { type Clock, STAMP_STEP_MS } from "./clock.js";
import type { CacheEntry } from "./entry.js";
import { KeyIndex } from "./key-index.js";
import type { Settings } from "./options.js";
import { SliceCutter } from "./slices.js";

/** In place of a size that nothing has needed yet. A measured size is at least 1. */
export const UNMEASURED = 0;
/** Where a byte wraps round. */
const CARRY = 256;

/**
 * Keys, values and what is known about them, by slot. It decides nothing. A large cache spends its time
 * waiting for memory, so the columns of expiry, size and pins are not touched until they are in use.
 */
export class EntryTable<V> implements EntryView {
  readonly index: KeyIndex<V>;
  /** Of the measured entries, which under a limit in bytes is all of them. */
  bytes = 0;
  pinnedBytes = 0;
  pinnedCount = 0;
  /** Whether policies see sizes, or 1 for every entry. */
  showsSizes = false;
  private accessTimes = new Float64Array(INITIAL_SLOTS);
  /** A count of hits is the sum of these two, so that nearly every hit touches only the small one. */
  private recentHits = new Uint8Array(INITIAL_SLOTS);
  private earlierHits = new Float64Array(INITIAL_SLOTS);
  private writeTimes = new Float64Array(INITIAL_SLOTS);
  /** Infinity is never, and so is the 0 of an entry written before any other had an expiry. */
  private expiries = new Float64Array(INITIAL_SLOTS);
  private sizes = new Float64Array(INITIAL_SLOTS);
  private pins = new Uint8Array(INITIAL_SLOTS);
  private readonly slices = new SliceCutter();
  private hasUnmeasured = false;
  private hasExpiries = false;

  constructor(
    private readonly settings: Settings<V>,
    private readonly clock: Clock,
  ) {
    this.index = new KeyIndex(settings.random);
  }

  /** The entry is complete once `write` has been called. */
  add(key: string, hash: number): Slot {
    if (this.showsSizes) this.slices.freeKey(key);
    const slot = this.index.add(key, hash);
    if (slot === this.pins.length) this.grow(slot * 2);
    this.recentHits[slot] = this.earlierHits[slot] = 0;
    return slot;
  }

  write(slot: Slot, value: V, size: number, expiresAt: number): void {
    // A value whose characters are not counted may be shared by many entries, and copies would add up.
    const isCounted = size !== UNMEASURED && typeof value === "string" && value.length <= size;
    this.index.setValue(slot, isCounted ? this.slices.freeValue(value) : value);
    this.accessTimes[slot] = this.writeTimes[slot] = this.clock.stamp();
    if (expiresAt !== Infinity) this.hasExpiries = true;
    if (this.hasExpiries) this.expiries[slot] = expiresAt;
    if (size !== UNMEASURED || this.bytes !== 0) this.setSize(slot, size);
    if (size === UNMEASURED) this.hasUnmeasured = true;
  }

  recordHit(slot: Slot): void {
    this.accessTimes[slot] = this.clock.stamp();
    if (++this.recentHits[slot] === CARRY) this.earlierHits[slot] += CARRY;
  }

  recordLateHits(slots: Int32Array, count: number): void {
    const { accessTimes, recentHits, earlierHits } = this;
    const firstMs = this.clock.lateStamps(count);
    for (let i = 0; i < count; i++) {
      const slot = slots[i];
      accessTimes[slot] = firstMs + i * STAMP_STEP_MS;
      if (++recentHits[slot] === CARRY) earlierHits[slot] += CARRY;
    }
  }

  remove(slot: Slot): void {
    if (this.pinnedCount !== 0) this.setPinned(slot, false);
    if (this.bytes !== 0) this.setSize(slot, UNMEASURED);
    this.index.remove(slot);
  }

  /** The slots in use, with those whose time is up. */
  slots(): Slot[] {
    const slots: Slot[] = [];
    for (let slot = 0; slot < this.index.slotCount; slot++) {
      if (this.isLive(slot)) slots.push(slot);
    }
    return slots;
  }

  isLive(slot: Slot): boolean {
    return this.index.keyAt(slot) !== undefined;
  }

  isPinned(slot: Slot): boolean {
    return this.pinnedCount !== 0 && this.pins[slot] === 1;
  }

  setPinned(slot: Slot, pinned: boolean): void {
    if (pinned === this.isPinned(slot)) return;
    const sign = pinned ? 1 : -1;
    this.pins[slot] = Number(pinned);
    this.pinnedCount += sign;
    this.pinnedBytes += sign * this.storedSize(slot);
  }

  /** When the entry ends by TTL or idle time. A pinned entry is never idle. */
  deadline(slot: Slot): number {
    const { idleMs } = this.settings;
    const expiresAt = this.expiresAt(slot);
    if (idleMs === 0 || this.isPinned(slot)) return expiresAt;
    return Math.min(expiresAt, this.lastAccess(slot) + idleMs);
  }

  measure(value: V, key: string): number {
    const size = this.settings.sizeOf(value, key);
    if (typeof size === "number" && size >= 0 && size <= Number.MAX_SAFE_INTEGER) return Math.ceil(size) || 1;
    return refuse("the result of sizeOf", "a number of bytes, 0 or more", size);
  }

  measureAll(): void {
    if (!this.hasUnmeasured) return;
    for (let slot = 0; slot < this.index.slotCount; slot++) {
      if (this.isLive(slot)) this.measuredSize(slot);
    }
    this.hasUnmeasured = false;
  }

  storedSize(slot: Slot): number {
    return this.sizes[slot];
  }

  lastAccess(slot: Slot): number {
    return this.accessTimes[slot];
  }

  describe(slot: Slot): CacheEntry<V> {
    const { clock } = this;
    const deadline = this.deadline(slot);
    return {
      key: this.key(slot),
      value: this.index.valueAt(slot),
      createdAtMs: clock.toEpochMs(this.writeTimes[slot]),
      lastAccessAtMs: clock.toEpochMs(this.lastAccess(slot)),
      accessCount: this.earlierHits[slot] + this.recentHits[slot],
      size: this.measuredSize(slot),
      expiresAtMs: deadline === Infinity ? 0 : clock.toEpochMs(deadline),
      pinned: this.isPinned(slot),
    };
  }

  hash(slot: Slot): number {
    return this.index.hashAt(slot);
  }

  size(slot: Slot): number {
    return this.showsSizes ? this.storedSize(slot) : 1;
  }

  expiresAt(slot: Slot): number {
    return this.hasExpiries ? this.expiries[slot] || Infinity : Infinity;
  }

  ageMs(slot: Slot): number {
    return Math.max(0, this.clock.now() - this.writeTimes[slot]);
  }

  key(slot: Slot): string {
    return this.index.keyAt(slot) as string;
  }

  now(): number {
    return this.clock.now();
  }

  private grow(slots: number): void {
    this.accessTimes = withRoom(this.accessTimes, slots);
    this.recentHits = withRoom(this.recentHits, slots);
    this.earlierHits = withRoom(this.earlierHits, slots);
    this.writeTimes = withRoom(this.writeTimes, slots);
    this.expiries = withRoom(this.expiries, slots);
    this.sizes = withRoom(this.sizes, slots);
    this.pins = withRoom(this.pins, slots);
  }

  private measuredSize(slot: Slot): number {
    if (this.storedSize(slot) === UNMEASURED) {
      this.setSize(slot, this.measure(this.index.valueAt(slot), this.key(slot)));
    }
    return this.storedSize(slot);
  }

  private setSize(slot: Slot, size: number): void {
    const growth = size - this.storedSize(slot);
    if (growth === 0) return;
    this.sizes[slot] = size;
    this.bytes += growth;
    if (this.isPinned(slot)) this.pinnedBytes += growth;
  }
}
