import { Buffer } from "node:buffer";
import { NO_SLOT, type Slot } from "../eviction/policy.js";
import { assert } from "../model/assert.js";
import { MAX_KEY_BYTES } from "../model/limits.js";
import {
  firstLeafOf,
  LEAF_COUNT,
  leafOf,
  LEAVES_PER_PARTITION,
  PARTITION_COUNT,
  partitionOfLeaf,
} from "../ring/partition.js";
import { compareStamps, type Entry } from "./entry.js";
import { Floors } from "./floors.js";
import { MAX_VALUE_BYTES } from "./layout.js";
import type { ExpiryListener, PutOutcome, StoreLimits, StoreOptions, StoreStats } from "./options.js";
import { prefetch } from "./prefetch.js";
import { Space, type Tally } from "./space.js";
import { Table } from "./table.js";

const HASHES_PER_LEAF = 2 ** 32 / LEAF_COUNT;

/** One node's copies of keys, held off the JS heap, with the floors and digests that describe them. */
export class Store {
  /** Two int32 for each partition. An entry and the tombstone it expires into digest alike. */
  readonly partitionDigests = new Int32Array(2 * PARTITION_COUNT);
  private readonly options: StoreOptions;
  private readonly tally: Tally;
  private table = new Table(this.partitionDigests);
  private leafFloors = new Floors();
  private space: Space;

  constructor(options: StoreOptions) {
    const { maxBytes, capacity, policy } = options;
    const now = (): number => options.now();
    this.options = { maxBytes, capacity, policy, now, random: () => options.random() };
    this.tally = { evictions: 0, expirations: 0, tombstonesPurged: 0, onExpire: undefined };
    this.space = new Space(this.table, this.leafFloors, this.tally, this.options);
  }

  /** Hears of each held entry that expires; not of one that had expired when it was put. */
  get onExpire(): ExpiryListener | undefined {
    return this.tally.onExpire;
  }

  set onExpire(listener: ExpiryListener | undefined) {
    this.tally.onExpire = listener;
  }

  get hasEvicted(): boolean {
    return this.tally.evictions > 0;
  }

  /**
   * The copy held, tombstones included; an entry past its deadline first becomes one. The value is
   * the caller's own, and is left out when longer than `maxValueBytes`. `access` counts as a hit
   * for the eviction policy; or as a miss, unless the reader wants no value and so will load none.
   */
  read(key: string, hash: number, maxValueBytes: number, access: boolean): Entry | undefined {
    const slot = this.table.find(key, hash);
    if (slot !== NO_SLOT) this.space.expireIfDue(slot);
    const entry = slot === NO_SLOT ? undefined : this.table.records.toEntry(slot, key, maxValueBytes);
    if (!access) return entry;
    if (entry?.deleted === false) this.space.access(slot);
    else if (maxValueBytes >= 0) this.space.miss(hash);
    return entry;
  }

  /** The copy of some key with this hash, whole. It does not count as a hit. */
  readByHash(hash: number): Entry | undefined {
    const slot = this.table.find(undefined, hash);
    return slot === NO_SLOT ? undefined : this.read(this.table.records.key(slot), hash, Infinity, false);
  }

  /**
   * The one way in: keeps the later of two writes, and copies the value. An entry that has already
   * expired is stored as a tombstone, and a tombstone is never refused for lack of room.
   */
  put(entry: Entry): PutOutcome {
    const { records } = this.table;
    const old = this.table.find(entry.key, entry.hash);
    if (old === NO_SLOT) {
      this.leafFloors.evictions.delete(entry.hash);
      if (entry.version <= this.leafFloors.ofLeaf(leafOf(entry.hash))) return "older";
    } else {
      const order = entry.version - records.version(old) || entry.origin - records.origin(old);
      if (order <= 0) return order === 0 ? "same" : "older";
      this.space.expireIfDue(old);
    }
    return this.write(entry, old);
  }

  /** Whether a key with this hash was evicted so lately that `restore` would take it back. */
  isRestorable(hash: number): boolean {
    return this.leafFloors.evictions.stampOf(hash) !== undefined;
  }

  /** Takes back, from under its floor, the very write that was evicted. False for any other. */
  restore(entry: Entry): boolean {
    const { evictions } = this.leafFloors;
    const evicted = evictions.stampOf(entry.hash);
    if (evicted === undefined || compareStamps(evicted, entry) !== 0) return false;
    assert(
      this.table.find(entry.key, entry.hash) === NO_SLOT,
      "a note of an eviction stands only while its key is absent",
    );
    evictions.delete(entry.hash);
    return this.write(entry, NO_SLOT) === "stored";
  }

  /** Nothing that was evicted from these leaves so far can be restored. Raising a floor does this too. */
  sealFloors(firstLeaf: number, leafCount: number): void {
    const firstHash = firstLeaf * HASHES_PER_LEAF;
    this.leafFloors.evictions.deleteRange(firstHash, firstHash + leafCount * HASHES_PER_LEAF - 1);
  }

  /** Changes nothing, but speeds up the reads or puts of the first `count` of these keys, if they come next. */
  prefetch(hashes: ArrayLike<number>, count: number, forWrites: boolean): void {
    prefetch(this.table, hashes, count, forWrites);
  }

  /** Forgets the copy, and raises the floor to its version. */
  drop(key: string, hash: number): void {
    const slot = this.table.find(key, hash);
    if (slot === NO_SLOT) return;
    this.raiseFloor(leafOf(hash), this.table.records.version(slot));
    this.space.remove(slot);
  }

  /** Tells the policy of a hit that another owner served. False if no key here has that hash. */
  touch(hash: number): boolean {
    const slot = this.table.find(undefined, hash);
    if (slot !== NO_SLOT) this.space.access(slot);
    return slot !== NO_SLOT;
  }

  /** Tells the policy that another owner served a key which is not here. */
  miss(hash: number): void {
    this.space.miss(hash);
  }

  floor(leaf: number): number {
    return this.leafFloors.ofLeaf(leaf);
  }

  raiseFloor(leaf: number, version: number): void {
    this.sealFloors(leaf, 1);
    this.leafFloors.raiseLeaf(leaf, version);
  }

  /** The floor of each of the partition's leaves: one when all are equal, and none when all are 0. */
  floors(partition: number): number[] {
    return this.leafFloors.ofPartition(partition);
  }

  /** The copies in some leaves of one partition, in any order, as `read` gives them. */
  list(firstLeaf: number, leafCount: number, maxValueBytes: number): Entry[] {
    const { index, records } = this.table;
    const fromHash = firstLeaf * HASHES_PER_LEAF;
    return index
      .slots(partitionOfLeaf(firstLeaf), fromHash, fromHash + leafCount * HASHES_PER_LEAF)
      .map((slot) => {
        this.space.expireIfDue(slot);
        return records.toEntry(slot, records.key(slot), maxValueBytes);
      });
  }

  /** Drops every copy at or below the version, pinned or not, and raises all floors to it. */
  clearPartition(partition: number, upToVersion: number): void {
    this.raisePartitionFloor(partition, upToVersion);
    this.removeUpTo(partition, upToVersion);
  }

  /** Drops nothing. */
  raisePartitionFloor(partition: number, version: number): void {
    this.sealFloors(firstLeafOf(partition), LEAVES_PER_PARTITION);
    this.leafFloors.raisePartition(partition, version);
  }

  /** Forgets the copies and the floors, for a node that no longer owns the partition. */
  resetPartition(partition: number): void {
    this.sealFloors(firstLeafOf(partition), LEAVES_PER_PARTITION);
    this.leafFloors.forget(partition);
    this.removeUpTo(partition, Infinity);
  }

  /** Forgets everything but the limits and the counters, and lets go of the memory. */
  reset(): void {
    this.partitionDigests.fill(0);
    this.table = new Table(this.partitionDigests);
    this.leafFloors = new Floors();
    this.space = new Space(this.table, this.leafFloors, this.tally, this.options);
  }

  /** Copies held, tombstones included. */
  partitionSize(partition: number): number {
    return this.table.index.size(partition);
  }

  /** A copy: two int32 for each leaf. */
  leafDigests(partition: number): Int32Array {
    return this.table.digests.ofLeaves(partition);
  }

  /** Turns at most `limit` expired entries into tombstones. True when more may be due. */
  expire(limit: number): boolean {
    return this.space.expire(limit);
  }

  /** Purges at most `limit` tombstones, oldest first. True when more are below the version. */
  purgeTombstones(belowVersion: number, limit: number): boolean {
    return this.space.purgeTombstones(belowVersion, limit);
  }

  /** Takes at most `limit` steps down to lowered limits. True when it should be called again. */
  evict(limit: number): boolean {
    return this.space.evict(limit);
  }

  setLimits({ maxBytes, capacity }: StoreLimits): void {
    this.options.maxBytes = maxBytes;
    this.options.capacity = capacity;
    this.space.setLimits({ maxBytes, capacity });
  }

  stats(): StoreStats {
    const { table, tally, options } = this;
    return {
      entries: table.liveCount,
      tombstones: table.tombstoneCount,
      bytes: table.bytes,
      pinnedBytes: table.pinnedBytes,
      maxBytes: options.maxBytes,
      capacity: options.capacity,
      evictions: tally.evictions,
      expirations: tally.expirations,
      tombstonesPurged: tally.tombstonesPurged,
      reservedBytes: table.reservedBytes,
    };
  }

  private write(entry: Entry, old: Slot): PutOutcome {
    const keyBytes = old === NO_SLOT ? Buffer.byteLength(entry.key) : this.table.records.keyBytes(old);
    if (keyBytes > MAX_KEY_BYTES) throw new RangeError(`a key of ${keyBytes} bytes is too long`);
    if (entry.deleted || (entry.expiresAt !== 0 && this.options.now() >= entry.expiresAt)) {
      this.space.putTombstone(entry.deleted ? entry : { ...entry, deleted: true }, keyBytes, old);
      return "stored";
    }
    const { value } = entry;
    if (value === undefined) throw new TypeError("an entry cannot be stored without its value");
    if (value.length > MAX_VALUE_BYTES) return "no-room";
    return this.space.putLive(entry, keyBytes, value, old) ? "stored" : "no-room";
  }

  private removeUpTo(partition: number, version: number): void {
    for (const slot of this.table.index.slots(partition)) {
      if (this.table.records.version(slot) <= version) this.space.remove(slot);
    }
  }
}
