import { insertInto, NO_SLOT, type Policy, type Slot } from "../eviction/policy.js";
import { RecentMisses } from "../eviction/structures/recent-misses.js";
import { NO_BYTES } from "../model/operation.js";
import { leafOf } from "../ring/partition.js";
import { ARENA_MAX_BYTES } from "./arena.js";
import type { Entry } from "./entry.js";
import type { Floors } from "./floors.js";
import { DELETED, IDLE_SLOT_BYTES, PINNED, costOf } from "./layout.js";
import type { ExpiryListener, StoreLimits, StoreOptions } from "./options.js";
import { policyView } from "./policy-view.js";
import type { Table } from "./table.js";

/** Whatever the limit says, the store evicts here, short of the end of its addresses. */
const CEILING_BYTES = (ARENA_MAX_BYTES / 16) * 15;
/** Up to here the arrays by slot double. Copying larger ones would stall the event loop. */
const DOUBLING_SLOTS = 1 << 16;
const MAX_RESERVED_SLOTS = 1 << 25;
/** How far a write looks for expired entries before it evicts one entry, or is refused. */
const EXPIRY_STEPS_BEFORE_EVICTING = 4;
const EXPIRY_STEPS_BEFORE_REFUSING = 1024;

/** What outlives a `reset`. */
export interface Tally {
  evictions: number;
  expirations: number;
  tombstonesPurged: number;
  onExpire: ExpiryListener | undefined;
}

/**
 * Decides what fits and what goes: first expired entries, then the oldest tombstones, then the
 * policy's victims. Whatever it forgets raises a floor.
 */
export class Space {
  private readonly policy: Policy;
  private readonly misses = new RecentMisses();
  private maxBytes = CEILING_BYTES;
  private capacity = Infinity;

  constructor(
    private readonly table: Table,
    private readonly floors: Floors,
    private readonly tally: Tally,
    private readonly options: StoreOptions,
  ) {
    const limits = { maxBytes: options.maxBytes, capacity: options.capacity };
    this.policy = options.policy({
      entries: policyView(table.records, () => options.now()),
      limits,
      random: () => options.random(),
    });
    this.adopt(limits);
  }

  setLimits(limits: StoreLimits): void {
    this.adopt(limits);
    this.policy.resize?.(limits);
  }

  access(slot: Slot): void {
    if (this.table.records.flags(slot) === 0) this.policy.access(slot);
  }

  miss(hash: number): void {
    if (this.policy.observeMiss === undefined) return;
    this.misses.add(hash);
    this.policy.observeMiss(() => hash);
  }

  /** Stores a live entry in place of `old`, which is not past its deadline, or changes nothing. */
  putLive(entry: Entry, keyBytes: number, value: Uint8Array, old: Slot): boolean {
    const { table, policy } = this;
    const cost = costOf(keyBytes, value.length);
    if (!this.canFit(cost, old)) {
      this.expire(EXPIRY_STEPS_BEFORE_REFUSING, old);
      if (!this.canFit(cost, old)) return false;
    }
    // While over a lowered limit a write only pays for itself; `evict` does the rest in slices.
    const maxBytes = Math.max(this.maxBytes, table.bytes);
    if (old !== NO_SLOT && table.records.flags(old) === DELETED) {
      table.remove(old);
      old = NO_SLOT;
    }
    const oldCost = old === NO_SLOT ? 0 : table.records.cost(old);
    const bytesAllowed = maxBytes - cost + oldCost;
    const countAllowed = Math.max(this.capacity, table.liveCount) - (old === NO_SLOT ? 1 : 0);
    let tracked = old !== NO_SLOT && table.records.flags(old) === 0;
    if (!tracked && !entry.pinned) policy.admit?.(entry.hash);
    // Idle slots are paid off as writes come, each freeing at most twice its own cost, and never refuse one.
    const bytesWanted = Math.max(
      bytesAllowed - this.idleBytes,
      Math.min(bytesAllowed, table.bytes - 2 * cost),
    );
    while (table.bytes > bytesWanted || table.liveCount > countAllowed) {
      if (this.reclaim(table.bytes > bytesWanted, old)) continue;
      const victim = policy.evict();
      if (victim === NO_SLOT) {
        if (table.bytes <= bytesAllowed && table.liveCount <= countAllowed) break;
        throw new Error("the eviction policy has lost track of its entries");
      }
      if (victim === old) tracked = false;
      else this.evictSlot(victim);
    }

    if (tracked && entry.pinned) policy.remove(old);
    const slot = this.write(entry, keyBytes, value, old);
    if (entry.pinned) return true;
    if (tracked) policy.update(slot, oldCost);
    else insertInto(policy, slot, this.misses.take(entry.hash, table.liveCount));
    return true;
  }

  /** Never evicts a live entry: with no room, the floor alone remembers the delete. */
  putTombstone(entry: Entry, keyBytes: number, old: Slot): void {
    const { table } = this;
    const bytesAllowed = Math.max(this.maxBytes, table.bytes) - costOf(keyBytes, 0);
    if (old !== NO_SLOT) this.remove(old);
    if (table.liveBytes > bytesAllowed) {
      this.floors.raiseLeaf(leafOf(entry.hash), entry.version);
      this.tally.tombstonesPurged++;
      return;
    }
    while (table.bytes > bytesAllowed) this.purgeOldest();
    this.write(entry, keyBytes, NO_BYTES, NO_SLOT);
  }

  /** Leaves the floor to the caller. */
  remove(slot: Slot): void {
    if (this.table.records.flags(slot) === 0) this.policy.remove(slot);
    this.table.remove(slot);
  }

  expireIfDue(slot: Slot): void {
    const expiresAt = this.table.records.expiresAt(slot);
    if (expiresAt !== 0 && this.options.now() >= expiresAt) this.expireSlot(slot);
  }

  /** `spared` is about to be overwritten, and must stay as it is although the clock runs on. */
  expire(limit: number, spared: Slot = NO_SLOT): boolean {
    const { deadlines, records } = this.table;
    if (deadlines.bound === Infinity) return false;
    const sparedDeadline = (spared !== NO_SLOT && records.expiresAt(spared)) || Infinity;
    const now = Math.min(this.options.now(), sparedDeadline - 1);
    deadlines.drain(now, limit, this.expireSlot);
    return deadlines.bound <= now;
  }

  purgeTombstones(belowVersion: number, limit: number): boolean {
    const { tombstones } = this.table;
    for (let i = 0; i < limit && tombstones.bound < belowVersion; i++) this.purgeOldest();
    return tombstones.bound < belowVersion;
  }

  evict(limit: number): boolean {
    const { table } = this;
    for (let i = 0; table.bytes > this.maxBytes || table.liveCount > this.capacity; i++) {
      if (i >= limit) return true;
      if (this.reclaim(table.bytes > this.maxBytes, NO_SLOT)) continue;
      const victim = this.policy.evict();
      if (victim === NO_SLOT) break;
      this.evictSlot(victim);
    }
    return false;
  }

  /** The arrays by slot cannot shrink, so a store that once held many entries has less room for large ones. */
  private get idleBytes(): number {
    const { records, liveCount, tombstoneCount } = this.table;
    const idleSlots = records.slotCount - liveCount - tombstoneCount - DOUBLING_SLOTS;
    return idleSlots <= 0 ? 0 : Math.min(idleSlots * IDLE_SLOT_BYTES, this.maxBytes / 4);
  }

  private adopt({ maxBytes, capacity }: StoreLimits): void {
    this.maxBytes = Math.min(maxBytes || Infinity, CEILING_BYTES);
    this.capacity = capacity || Infinity;
  }

  /** Whether the entry fits beside those that may not be evicted, or at least adds nothing. */
  private canFit(cost: number, old: Slot): boolean {
    const { table } = this;
    const all = this.policy.neverEvicts === true;
    const keptBytes = all ? table.liveBytes : table.pinnedBytes;
    const keptCount = all ? table.liveCount : table.pinnedCount;
    if (keptBytes + cost <= this.maxBytes && keptCount < this.capacity) return true;
    if (old === NO_SLOT || cost > this.maxBytes) return false;
    const flags = table.records.flags(old);
    if (flags !== PINNED && !(all && flags === 0)) return false;
    const growth = cost - table.records.cost(old);
    return growth <= 0 || keptBytes + growth <= this.maxBytes;
  }

  /** Frees something that no reader will miss, if there is any. */
  private reclaim(needsBytes: boolean, spared: Slot): boolean {
    const { table } = this;
    if (needsBytes && table.tombstoneCount > 0) {
      this.purgeOldest();
      return true;
    }
    const liveCount = table.liveCount;
    this.expire(EXPIRY_STEPS_BEFORE_EVICTING, spared);
    return table.liveCount < liveCount;
  }

  private write(entry: Entry, keyBytes: number, value: Uint8Array, old: Slot): Slot {
    if (old !== NO_SLOT) {
      this.table.overwrite(old, entry, keyBytes, value);
      return old;
    }
    if (this.table.records.full) this.reserveSlots();
    return this.table.add(entry, keyBytes, value);
  }

  /** The one large step costs address space only: a page is not resident until it is written. */
  private reserveSlots(): void {
    const used = this.table.records.slotCount;
    let slots = Math.max(16, 2 * used);
    if (used >= DOUBLING_SLOTS) {
      const mostThatFit = Math.ceil(this.maxBytes / costOf(1, 0));
      slots = Math.max(slots, Math.min(mostThatFit, MAX_RESERVED_SLOTS));
    }
    this.table.reserve(slots);
    this.policy.reserve?.(slots);
  }

  private readonly expireSlot = (slot: Slot): void => {
    const { records } = this.table;
    if (records.flags(slot) === 0) this.policy.remove(slot);
    this.table.bury(slot);
    this.tally.expirations++;
    this.tally.onExpire?.(records.key(slot), records.hash(slot), records.version(slot));
  };

  private purgeOldest(): void {
    this.forget(this.table.tombstones.lowest());
    this.tally.tombstonesPurged++;
  }

  /** The policy has already let go of the slot. */
  private evictSlot(slot: Slot): void {
    const { records } = this.table;
    this.floors.evictions.add(records.hash(slot), records.version(slot), records.origin(slot));
    this.forget(slot);
    this.tally.evictions++;
  }

  private forget(slot: Slot): void {
    const { records } = this.table;
    this.floors.raiseLeaf(leafOf(records.hash(slot)), records.version(slot));
    this.table.remove(slot);
  }
}
