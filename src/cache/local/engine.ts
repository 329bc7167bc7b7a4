import { insertInto, NO_SLOT, type Policy, type PolicyLimits, type Slot } from "../../eviction/policy.js";
import { RecentMisses } from "../../eviction/structures/recent-misses.js";
import { SlotHeap } from "../../eviction/structures/slot-heap.js";
import { CacheError } from "../../model/errors.js";
import { checkFunction } from "../../model/option-checks.js";
import { keyError, throwIf } from "../../model/validate.js";
import { Callbacks } from "./callbacks.js";
import { Clock } from "./clock.js";
import { EntryTable, UNMEASURED } from "./entry-table.js";
import type { EvictionReason } from "./entry.js";
import { HitLog } from "./hit-log.js";
import type { SetResult, Settings } from "./options.js";
import { Counters } from "./statistics.js";

/** With eviction on an interval, writes still evict at this multiple of the limits. */
const OVERSHOOT = 2;

/**
 * Decides what stays: limits, pins and expiry. It runs no `onEvict`, only notes the calls that are
 * due, and it has no timers.
 */
export class Engine<V> {
  readonly clock: Clock;
  readonly callbacks: Callbacks<V>;
  /** Open only while no entry can expire, and nothing needs the time or the duration of each hit. */
  readonly hits = new HitLog();
  counters: Counters;
  limits: PolicyLimits;
  table!: EntryTable<V>;
  private policy!: Policy;
  /** Each priority is at or before the entry's deadline: one that moves later is put right when it comes up. */
  deadlines!: SlotHeap;
  /** The multiple of the limits at which a write evicts. */
  private slack = 1;
  private mayLogHits = false;
  private readonly misses = new RecentMisses();
  private missedKey = "";
  private readonly hashOfMissedKey = (): number => this.table.index.hashOf(this.missedKey);

  constructor(private readonly settings: Settings<V>) {
    this.clock = new Clock(settings.now, () => {
      this.catchUp();
      this.hits.shut();
    });
    this.callbacks = new Callbacks(settings);
    this.counters = new Counters(0, 0);
    this.limits = { capacity: settings.capacity, maxBytes: settings.maxBytes };
    this.clear();
  }

  clear(): void {
    this.catchUp();
    this.table = new EntryTable(this.settings, this.clock);
    this.deadlines = new SlotHeap();
    this.startPolicy();
  }

  /** The key's slot, unless it is absent or its time is up. */
  find(key: string): Slot {
    const slot = this.table.index.find(key);
    return slot !== NO_SLOT && this.deadlines.count !== 0 && this.expireIfDue(slot) ? NO_SLOT : slot;
  }

  /** As `find`, and counts as a use. */
  read(key: string): Slot {
    const slot = this.find(key);
    if (slot === NO_SLOT) {
      this.noteMiss(key);
      return slot;
    }
    this.catchUp();
    this.counters.hits++;
    this.table.recordHit(slot);
    if (!this.table.isPinned(slot)) this.policy.access(slot);
    if (this.mayLogHits && this.deadlines.count === 0) this.hits.open();
    return slot;
  }

  /** As `read`, while `hits` has room. */
  readAndLog(key: string): V | undefined {
    const { index } = this.table;
    const slot = index.find(key);
    if (slot === NO_SLOT) return void this.noteMiss(key);
    this.hits.add(slot);
    return index.valueAt(slot);
  }

  /** Must come before any change, and before a look at the counters or at an entry's uses. */
  catchUp(): void {
    if (this.hits.count !== 0) this.enterLoggedHits();
  }

  write(key: string, value: V, ttlMs: number, pinned: boolean | undefined): SetResult {
    const size = this.limits.maxBytes === 0 ? UNMEASURED : this.table.measure(value, key);
    this.catchUp();
    // Reading the clock also renews the stamp that idle time counts from.
    const nowMs = ttlMs !== 0 || this.settings.idleMs !== 0 ? this.clock.now() : 0;
    const expiresAt = ttlMs === 0 ? Infinity : nowMs + ttlMs;
    const slot = this.find(key);
    if (slot === NO_SLOT) return this.create(key, value, size, expiresAt, pinned === true);
    if (size !== UNMEASURED || pinned !== undefined)
      return this.replace(slot, value, size, expiresAt, pinned);
    this.overwrite(slot, value, size, expiresAt);
    return "replaced";
  }

  /** False when the pinned entries would no longer fit in the limits. */
  pin(slot: Slot): boolean {
    const { table } = this;
    if (table.isPinned(slot)) return true;
    this.catchUp();
    if (this.exceeds(table.pinnedCount + 1, table.pinnedBytes + table.storedSize(slot), 1)) return false;
    this.policy.remove(slot);
    table.setPinned(slot, true);
    return true;
  }

  unpin(slot: Slot): void {
    if (!this.table.isPinned(slot)) return;
    this.catchUp();
    this.table.setPinned(slot, false);
    insertInto(this.policy, slot, false);
    this.watchDeadline(slot);
    this.makeRoom(0, 0, NO_SLOT);
  }

  remove(slot: Slot, reason?: EvictionReason): void {
    this.catchUp();
    if (!this.table.isPinned(slot)) this.policy.remove(slot);
    this.drop(slot, reason);
  }

  resize(limits: PolicyLimits): void {
    if (limits.maxBytes !== 0) this.table.measureAll();
    this.catchUp();
    this.limits = limits;
    if (this.table.showsSizes === (limits.maxBytes !== 0)) this.policy.resize?.({ ...limits });
    else this.restartPolicy();
    this.makeRoom(0, 0, NO_SLOT);
  }

  /** False when nothing may be evicted. */
  evictOne(): boolean {
    this.catchUp();
    const victim = this.chooseVictim();
    if (victim !== NO_SLOT) this.drop(victim, "capacity");
    return victim !== NO_SLOT;
  }

  /** Looks at the earliest deadline; false when it has not come yet. */
  expireOne(spared: Slot): boolean {
    const { deadlines } = this;
    if (deadlines.count === 0 || deadlines.firstPriority > this.clock.now()) return false;
    const slot = deadlines.first;
    if (slot === spared) return false;
    if (!this.expireIfDue(slot)) {
      deadlines.remove(slot);
      this.watchDeadline(slot);
    }
    return true;
  }

  /** Whether the cache, with that much more in it, would be past that multiple of its limits. */
  isOver(moreEntries: number, moreBytes: number, slack: number): boolean {
    return this.exceeds(this.table.index.count + moreEntries, this.table.bytes + moreBytes, slack);
  }

  /** Must follow `find`, whose hash it reuses. That is 0 for a long key, which has to be hashed whole. */
  private noteMiss(key: string): void {
    const { policy } = this;
    const { index } = this.table;
    this.counters.misses++;
    if (policy.observeMiss === undefined) return;
    this.misses.add(index.soughtHash || index.hashOf(key));
    this.missedKey = key;
    policy.observeMiss(this.hashOfMissedKey);
  }

  private wasMissed(slot: Slot, soughtHash: number): boolean {
    const { index } = this.table;
    return (
      this.policy.observeMiss !== undefined && this.misses.take(soughtHash || index.hashAt(slot), index.count)
    );
  }

  private enterLoggedHits(): void {
    const { table, policy } = this;
    const { slots, count } = this.hits;
    this.hits.count = 0;
    this.counters.hits += count;
    table.recordLateHits(slots, count);
    for (let i = 0; i < count; i++) if (!table.isPinned(slots[i])) policy.access(slots[i]);
  }

  private create(key: string, value: V, size: number, expiresAt: number, pinned: boolean): SetResult {
    const { table, policy, counters } = this;
    const hash = table.index.soughtHash;
    throwIf(keyError(key));
    if (!this.canMakeRoom(1, size, NO_SLOT)) return "refused";
    if (!pinned) policy.admit?.(table.index.hashOf(key));
    if (!this.makeRoom(1, size, NO_SLOT)) return "refused";

    const slot = table.add(key, hash);
    table.write(slot, value, size, expiresAt);
    if (pinned) table.setPinned(slot, true);
    else insertInto(policy, slot, this.wasMissed(slot, hash));
    if (expiresAt !== Infinity || this.settings.idleMs !== 0) this.watchDeadline(slot);
    if (table.index.count > counters.peakSize) counters.peakSize = table.index.count;
    return "created";
  }

  private replace(slot: Slot, value: V, size: number, expiresAt: number, pinned?: boolean): SetResult {
    const { table } = this;
    const growth = size === UNMEASURED ? 0 : size - table.storedSize(slot);
    if (growth > 0 && !this.canMakeRoom(0, growth, slot)) return this.refuseOverwrite(slot);
    if (pinned === true && !this.pin(slot)) return this.refuseOverwrite(slot);

    this.overwrite(slot, value, size, expiresAt);
    if (growth > 0) this.makeRoom(0, 0, slot);
    if (pinned === false) this.unpin(slot);
    return "replaced";
  }

  /** The old value is out of date now. It stays only where the user has ruled out losing it. */
  private refuseOverwrite(slot: Slot): SetResult {
    if (!this.table.isPinned(slot) && this.policy.neverEvicts !== true) this.remove(slot);
    return "refused";
  }

  private overwrite(slot: Slot, value: V, size: number, expiresAt: number): void {
    const { table } = this;
    const previousSize = table.size(slot);
    table.write(slot, value, size, expiresAt);
    if (!table.isPinned(slot)) this.policy.update(slot, previousSize);
    if (expiresAt !== Infinity || this.settings.idleMs !== 0) this.watchDeadline(slot);
  }

  /** Asked before anything changes, so that a refused write evicts nothing. Expired entries do go. */
  private canMakeRoom(moreEntries: number, moreBytes: number, spared: Slot): boolean {
    const { table } = this;
    const mayEvict = this.policy.neverEvicts !== true && !this.callbacks.isRunaway;
    const sparedBytes = spared === NO_SLOT || table.isPinned(spared) ? 0 : table.storedSize(spared);
    do {
      const isFull = mayEvict
        ? this.exceeds(moreEntries && table.pinnedCount + 1, table.pinnedBytes + sparedBytes + moreBytes, 1)
        : this.exceeds(moreEntries && table.index.count + 1, table.bytes + moreBytes, this.slack);
      if (!isFull) return true;
    } while (!this.callbacks.isRunaway && this.expireOne(spared));
    return false;
  }

  /** Expired entries go before live ones. `spared` is the entry being written, which must not be its own victim. */
  private makeRoom(moreEntries: number, moreBytes: number, spared: Slot): boolean {
    let sparedWasChosen = false;
    let hasRoom = true;
    while (hasRoom && this.isOver(moreEntries, moreBytes, this.slack)) {
      if (this.expireOne(spared)) continue;
      const victim = this.chooseVictim();
      if (victim === NO_SLOT) hasRoom = false;
      else if (victim === spared) sparedWasChosen = true;
      else this.drop(victim, "capacity");
    }
    if (sparedWasChosen) insertInto(this.policy, spared, false);
    return hasRoom;
  }

  private exceeds(entries: number, bytes: number, slack: number): boolean {
    const { capacity, maxBytes } = this.limits;
    return (capacity !== 0 && entries > capacity * slack) || (maxBytes !== 0 && bytes > maxBytes * slack);
  }

  private chooseVictim(): Slot {
    const slot = this.policy.evict();
    if (slot === NO_SLOT || (this.table.isLive(slot) && !this.table.isPinned(slot))) return slot;
    throw new CacheError("INTERNAL", `the eviction policy chose slot ${slot}, which it was not tracking`);
  }

  private expireIfDue(slot: Slot): boolean {
    const deadline = this.table.deadline(slot);
    if (deadline === Infinity || deadline > this.clock.now()) return false;
    this.remove(slot, deadline === this.table.expiresAt(slot) ? "expired" : "idle");
    return true;
  }

  private watchDeadline(slot: Slot): void {
    const deadline = this.table.deadline(slot);
    if (deadline === Infinity) return;
    this.hits.shut();
    if (deadline < this.deadlines.priorityOf(slot)) this.deadlines.set(slot, deadline);
  }

  /** For an entry that the policy no longer tracks. */
  private drop(slot: Slot, reason: EvictionReason | undefined): void {
    const { table, counters } = this;
    if (reason !== undefined) {
      if (reason === "capacity") counters.evictions++;
      else counters.expirations++;
      this.callbacks.noteEviction(table.key(slot), table.index.valueAt(slot), reason);
    }
    if (this.deadlines.count !== 0) this.deadlines.remove(slot);
    table.remove(slot);
  }

  private startPolicy(): void {
    const { policy, random, evictionIntervalMs, now, collector, idleMs } = this.settings;
    this.table.showsSizes = this.limits.maxBytes !== 0;
    this.policy = policy({ entries: this.table, limits: { ...this.limits }, random });
    for (const method of ["insert", "access", "update", "remove", "evict"] as const) {
      checkFunction(`the policy's ${method}`, (this.policy as Partial<Policy> | undefined)?.[method]);
    }
    this.slack = evictionIntervalMs === 0 || this.policy.neverEvicts === true ? 1 : OVERSHOOT;
    const timesEachHit = now !== undefined || collector !== undefined || idleMs !== 0;
    this.mayLogHits = this.policy.acceptsLateHits === true && !timesEachHit;
    this.hits.shut();
  }

  /** Sizes change their unit when a limit in bytes comes or goes, so a new policy takes over, oldest entry first. */
  private restartPolicy(): void {
    const { table } = this;
    const tracked = table.slots().filter((slot) => !table.isPinned(slot));
    this.startPolicy();
    for (const slot of tracked.sort((a, b) => table.lastAccess(a) - table.lastAccess(b)))
      insertInto(this.policy, slot, false);
  }
}
