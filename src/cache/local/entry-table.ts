import type { EntryView, Slot } from "../../eviction/policy.js";
import { INITIAL_SLOTS, withRoom } from "../../eviction/structures/columns.js";
import { refuse } from "../../model/option-checks.js";
import type { Clock } from "./clock.js";
import type { CacheEntry } from "./entry.js";
import { KeyIndex } from "./key-index.js";
import type { Settings } from "./options.js";

/** The numbers of one entry lie side by side, so that a hit touches one cache line. */
const LAST_ACCESS = 0;
const ACCESS_COUNT = 1;
const EXPIRES_AT = 2;
const WRITTEN_AT = 3;
const SIZE = 4;
const FIELDS = 5;

/** In place of a size that nothing has needed yet. A measured size is at least 1. */
export const UNMEASURED = 0;

/** Keys, values and what is known about them, by slot. It decides nothing. */
export class EntryTable<V> implements EntryView {
  readonly index: KeyIndex;
  readonly values: (V | undefined)[] = [];
  /** Of the measured entries, which under a limit in bytes is all of them. */
  bytes = 0;
  pinnedBytes = 0;
  pinnedCount = 0;
  /** Whether policies see sizes, or 1 for every entry. */
  showsSizes = false;
  private fields = new Float64Array(INITIAL_SLOTS * FIELDS);
  private pins = new Uint8Array(INITIAL_SLOTS);
  private hasUnmeasured = false;

  constructor(
    private readonly settings: Settings<V>,
    private readonly clock: Clock,
  ) {
    this.index = new KeyIndex(settings.random);
  }

  /** The entry is complete once `write` has been called. */
  add(key: string, hash: number): Slot {
    const slot = this.index.add(key, hash);
    if (slot === this.pins.length) {
      this.pins = withRoom(this.pins, slot + 1);
      this.fields = withRoom(this.fields, this.pins.length * FIELDS);
    }
    this.fields[slot * FIELDS + ACCESS_COUNT] = 0;
    return slot;
  }

  write(slot: Slot, value: V, size: number, expiresAt: number): void {
    const { fields } = this;
    const at = slot * FIELDS;
    this.values[slot] = value;
    fields[at + LAST_ACCESS] = fields[at + WRITTEN_AT] = this.clock.stamp();
    fields[at + EXPIRES_AT] = expiresAt;
    this.setSize(slot, size);
    if (size === UNMEASURED) this.hasUnmeasured = true;
  }

  recordHit(slot: Slot): void {
    this.fields[slot * FIELDS + LAST_ACCESS] = this.clock.stamp();
    this.fields[slot * FIELDS + ACCESS_COUNT]++;
  }

  remove(slot: Slot): void {
    this.setPinned(slot, false);
    this.setSize(slot, UNMEASURED);
    this.values[slot] = undefined;
    this.index.remove(slot);
  }

  isLive(slot: Slot): boolean {
    return this.index.keys[slot] !== undefined;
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
    for (let slot = 0; slot < this.values.length; slot++) {
      if (this.isLive(slot)) this.measuredSize(slot);
    }
    this.hasUnmeasured = false;
  }

  storedSize(slot: Slot): number {
    return this.fields[slot * FIELDS + SIZE];
  }

  lastAccess(slot: Slot): number {
    return this.fields[slot * FIELDS + LAST_ACCESS];
  }

  describe(slot: Slot): CacheEntry<V> {
    const { clock, fields } = this;
    const deadline = this.deadline(slot);
    return {
      key: this.key(slot),
      value: this.values[slot] as V,
      createdAt: clock.toEpochMs(fields[slot * FIELDS + WRITTEN_AT]),
      lastAccessAt: clock.toEpochMs(this.lastAccess(slot)),
      accessCount: fields[slot * FIELDS + ACCESS_COUNT],
      size: this.measuredSize(slot),
      expiresAt: deadline === Infinity ? undefined : clock.toEpochMs(deadline),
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
    return this.fields[slot * FIELDS + EXPIRES_AT];
  }

  ageMs(slot: Slot): number {
    return Math.max(0, this.clock.now() - this.fields[slot * FIELDS + WRITTEN_AT]);
  }

  key(slot: Slot): string {
    return this.index.keys[slot] as string;
  }

  now(): number {
    return this.clock.now();
  }

  private measuredSize(slot: Slot): number {
    if (this.storedSize(slot) === UNMEASURED) {
      this.setSize(slot, this.measure(this.values[slot] as V, this.key(slot)));
    }
    return this.storedSize(slot);
  }

  private setSize(slot: Slot, size: number): void {
    const growth = size - this.storedSize(slot);
    if (growth === 0) return;
    this.fields[slot * FIELDS + SIZE] = size;
    this.bytes += growth;
    if (this.isPinned(slot)) this.pinnedBytes += growth;
  }
}
