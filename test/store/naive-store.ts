import { leafOf, partitionOf } from "../../src/ring/partition.js";
import { type Entry, compareStamps } from "../../src/store/entry.js";
import { costOf } from "../../src/store/layout.js";
import type { PutOutcome, StoreLimits } from "../../src/store/options.js";

const cost = (entry: Entry) => costOf(Buffer.byteLength(entry.key), entry.size);
const total = (entries: Entry[]) => entries.reduce((sum, entry) => sum + cost(entry), 0);

function tombstoneOf(entry: Entry): Entry {
  return { ...entry, deleted: true, pinned: false, expiresAt: 0, size: 0, value: Buffer.alloc(0) };
}

/** The store's rules with LRU eviction, said as plainly as possible, for comparison. */
export class NaiveStore {
  /** Least recently used first. */
  readonly entries = new Map<string, Entry>();
  private readonly leafFloors = new Map<number, number>();
  private now = 0;

  constructor(
    private readonly limits: StoreLimits,
    private readonly neverEvicts: boolean,
  ) {}

  get bytes() {
    return total([...this.entries.values()]);
  }

  where(test: (entry: Entry) => boolean) {
    return [...this.entries.values()].filter(test);
  }

  floor(leaf: number) {
    return this.leafFloors.get(leaf) ?? 0;
  }

  advanceTo(now: number) {
    this.now = now;
    for (const entry of this.where((e) => this.expired(e))) {
      this.entries.set(entry.key, tombstoneOf(entry));
    }
  }

  read(key: string, access: boolean) {
    const entry = this.entries.get(key);
    if (entry && access) this.moveToEnd(entry);
    return entry;
  }

  put(entry: Entry): PutOutcome {
    const old = this.entries.get(entry.key);
    if (old && compareStamps(entry, old) === 0) return "same";
    if (old ? compareStamps(entry, old) < 0 : entry.version <= this.floor(leafOf(entry.hash))) {
      return "older";
    }
    if (this.expired(entry) || entry.deleted) entry = tombstoneOf(entry);

    const others = () => this.where((e) => e.key !== entry.key);
    const overBytes = (kept: Entry[]) => total(kept) + cost(entry) > (this.limits.maxBytes || Infinity);
    const overCount = (kept: Entry[]) =>
      [...kept, entry].filter((e) => !e.deleted).length > (this.limits.capacity || Infinity);
    const safe = others().filter((e) => !e.deleted && (e.pinned || entry.deleted || this.neverEvicts));
    if (overBytes(safe) || overCount(safe)) {
      if (!entry.deleted) return "no-room";
      this.forget(entry);
      return "stored";
    }
    while (overBytes(others()) || overCount(others())) {
      const tombstones = overBytes(others()) ? others().filter((e) => e.deleted) : [];
      tombstones.sort(compareStamps);
      this.forget(tombstones[0] ?? others().find((e) => !e.deleted && !e.pinned));
    }
    this.moveToEnd(entry);
    return "stored";
  }

  drop(key: string) {
    const entry = this.entries.get(key);
    if (entry) this.forget(entry);
  }

  purgeTombstones(belowVersion: number) {
    for (const entry of this.where((e) => e.deleted && e.version < belowVersion)) {
      this.forget(entry);
    }
  }

  clearPartition(partition: number, upToVersion: number) {
    for (const entry of this.where((e) => partitionOf(e.hash) === partition)) {
      if (entry.version <= upToVersion) this.entries.delete(entry.key);
    }
    for (let i = 0; i < 64; i++) this.raiseFloor(partition * 64 + i, upToVersion);
  }

  resetPartition(partition: number) {
    this.clearPartition(partition, Infinity);
    for (let i = 0; i < 64; i++) this.leafFloors.delete(partition * 64 + i);
  }

  private expired(entry: Entry) {
    return entry.expiresAt !== 0 && this.now >= entry.expiresAt;
  }

  private moveToEnd(entry: Entry) {
    this.entries.delete(entry.key);
    this.entries.set(entry.key, entry);
  }

  private forget(entry: Entry) {
    this.entries.delete(entry.key);
    this.raiseFloor(leafOf(entry.hash), entry.version);
  }

  private raiseFloor(leaf: number, version: number) {
    this.leafFloors.set(leaf, Math.max(this.floor(leaf), version));
  }
}
