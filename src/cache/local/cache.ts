import { NO_SLOT, type PolicyLimits, type Slot } from "../../eviction/policy.js";
import { CacheError } from "../../model/errors.js";
import { checkLeaseMs, keyError, throwIf } from "../../model/validate.js";
import { checkFunction, refuse } from "../../model/option-checks.js";
import { Engine } from "./engine.js";
import { checkClearOptions, checkEntryOptions } from "./entry-options.js";
import type { CacheEntry } from "./entry.js";
import { listEntries, type ListOptions, liveSlots } from "./listing.js";
import { Loads } from "./loads.js";
import {
  type CacheOptions,
  type EntryLoadOptions,
  type EntryOptions,
  resolveLimits,
  resolveOptions,
  type SetResult,
  type Settings,
} from "./options.js";
import { type CacheStats, Counters, snapshot } from "./statistics.js";
import { Upkeep } from "./upkeep.js";

/** A synchronous cache of any JS values, held by reference, in this process. */
export class Cache<V = unknown> implements Disposable {
  readonly name: string;
  readonly #settings: Settings<V>;
  readonly #engine: Engine<V>;
  readonly #upkeep: Upkeep<V>;
  readonly #loads = new Loads<V>({
    now: () => this.#engine.clock.now(),
    find: (key) => (this.#closed ? undefined : this.getItem(key)),
    record: (durationMs) => this.#engine.callbacks.record("loadMs", durationMs),
  });
  readonly #onAbort = (): void => this.close();
  #closed = false;

  constructor(options: CacheOptions<V> = {}) {
    const settings = (this.#settings = resolveOptions(options));
    this.name = settings.name;
    this.#engine = new Engine(settings);
    this.#upkeep = new Upkeep(this.#engine, settings);
    if (settings.signal?.aborted) this.close();
    else settings.signal?.addEventListener("abort", this.#onAbort);
  }

  /** Includes expired entries that have been neither asked for nor swept yet. */
  get size(): number {
    return this.#engine.table.index.count;
  }

  get limits(): PolicyLimits {
    return { ...this.#engine.limits };
  }

  get closed(): boolean {
    return this.#closed;
  }

  get(key: string): V | undefined {
    const engine = this.#engine;
    if (engine.hits.hasRoom() && typeof key === "string") return engine.readAndLog(key);
    return this.#valueAt(this.#read(key));
  }

  getMany(keys: Iterable<string>): (V | undefined)[] {
    return this.#checkKeys(keys).map((key) => this.get(key));
  }

  /** As `get`, but neither the policy, the idle time nor the statistics notice. Nor do they for `has` and `getItem`. */
  peek(key: string): V | undefined {
    return this.#valueAt(this.#find(key));
  }

  has(key: string): boolean {
    return this.#find(key) !== NO_SLOT;
  }

  getItem(key: string): CacheEntry<V> | undefined {
    const slot = this.#find(key);
    this.#engine.catchUp();
    return slot === NO_SLOT ? undefined : this.#engine.table.describe(slot);
  }

  /**
   * A write for which no room can be made is refused, and evicts no other key. The value that it was to
   * replace is removed, unless that is pinned or the policy never evicts.
   */
  set(key: string, value: V, options?: EntryOptions): SetResult {
    this.#checkKey(key);
    const engine = this.#engine;
    const { enabled, collector, ttlMs: defaultTtlMs } = this.#settings;
    const ttlMs = options === undefined ? defaultTtlMs : checkEntryOptions(options) || defaultTtlMs;
    const startMs = collector === undefined ? 0 : performance.now();
    const result = enabled ? engine.write(key, value, ttlMs, options?.pinned) : "refused";
    if (result === "refused") engine.counters.refusals++;
    else engine.counters.sets++;
    this.#loads.invalidate(key);
    if (collector !== undefined) engine.callbacks.record("setMs", performance.now() - startMs);
    this.#settle();
    return result;
  }

  /** The value that is there; or else the given one, which is stored if there is room. */
  getOrSet(key: string, value: V, options?: EntryOptions): V {
    const slot = this.#read(key);
    if (slot !== NO_SLOT) return this.#valueAt(slot) as V;
    this.set(key, value, options);
    return value;
  }

  /**
   * The value that is there, or else what `load` gives. Concurrent callers share one load, for up to
   * `leaseMs`. Its result is not stored if it fails, or if the key was written, deleted or cleared meanwhile.
   */
  async getOrLoad(
    key: string,
    load: (key: string) => V | PromiseLike<V>,
    options?: EntryLoadOptions,
  ): Promise<V> {
    checkFunction("the loader", load);
    if (options !== undefined) checkEntryOptions(options);
    const leaseMs = options?.leaseMs === undefined ? this.#settings.leaseMs : checkLeaseMs(options.leaseMs);
    const slot = this.#read(key);
    if (slot !== NO_SLOT) return this.#valueAt(slot) as V;
    throwIf(keyError(key));
    const entry = { ttlMs: options?.ttlMs, pinned: options?.pinned };
    const store = (value: V): unknown => this.#closed || this.set(key, value, entry);
    return this.#loads.run({ key, load, store, leaseMs });
  }

  delete(key: string): boolean {
    const slot = this.#find(key);
    this.#loads.invalidate(key);
    if (slot === NO_SLOT) return false;
    this.#engine.remove(slot);
    this.#engine.counters.deletes++;
    return true;
  }

  /** How many of the keys were there. */
  deleteMany(keys: Iterable<string>): number {
    return this.#checkKeys(keys).filter((key) => this.delete(key)).length;
  }

  /** Removes pinned entries too. */
  clear(): void;
  clear(options?: unknown): void {
    this.#checkOpen();
    checkClearOptions(options);
    this.#loads.invalidateAll();
    this.#engine.clear();
  }

  /** A snapshot, in no particular order. */
  keys(): string[] {
    this.#checkOpen();
    const { table } = this.#engine;
    return liveSlots(table).map((slot) => table.key(slot));
  }

  list(options: ListOptions<V> = {}): CacheEntry<V>[] {
    this.#checkOpen();
    this.#engine.catchUp();
    return listEntries(this.#engine.table, options);
  }

  /** Keeps an entry from eviction, idle expiry and reapers; its TTL still holds. False if it is absent or cannot fit. */
  pin(key: string): boolean {
    const slot = this.#find(key);
    return slot !== NO_SLOT && this.#engine.pin(slot);
  }

  /** False if the entry is absent. */
  unpin(key: string): boolean {
    const slot = this.#find(key);
    if (slot === NO_SLOT) return false;
    this.#engine.unpin(slot);
    this.#settle();
    return true;
  }

  /** Changes the limits that are given, and evicts as a write would. */
  resize(limits: Partial<PolicyLimits>): void {
    this.#checkOpen();
    this.#engine.resize(resolveLimits(limits, this.#engine.limits));
    this.#settle();
  }

  /** Asks for a round of eviction, and returns at once. */
  triggerEviction(): void {
    this.#checkOpen();
    this.#upkeep.trigger("eviction");
  }

  /** Asks for a round of sweeping and reaping, and returns at once. */
  triggerExpiration(): void {
    this.#checkOpen();
    this.#upkeep.trigger("expiration");
  }

  stats(): CacheStats {
    this.#engine.catchUp();
    return snapshot(this.#engine.counters, this.#engine.table);
  }

  resetStats(): void {
    this.#engine.catchUp();
    this.#engine.counters = new Counters(this.#engine.clock.now(), this.size);
  }

  /** Drops the entries and stops the timers. Later use throws `CLOSED`; closing again does nothing. */
  close(): void {
    if (this.#closed) return;
    this.clear();
    this.#closed = true;
    this.#upkeep.stop();
    this.#settings.signal?.removeEventListener("abort", this.#onAbort);
  }

  [Symbol.dispose](): void {
    this.close();
  }

  /** No user code runs between finding a slot and returning it, so the slot is still the key's. */
  #read(key: string): Slot {
    this.#checkKey(key);
    if (this.#settings.collector !== undefined) return this.#timedRead(key);
    const slot = this.#engine.read(key);
    if (slot === NO_SLOT) this.#engine.callbacks.deliver();
    return slot;
  }

  #timedRead(key: string): Slot {
    const engine = this.#engine;
    const startMs = performance.now();
    const isHit = engine.read(key) !== NO_SLOT;
    engine.callbacks.record(isHit ? "getHitMs" : "getMissMs", performance.now() - startMs);
    if (isHit) return engine.table.index.find(key);
    engine.callbacks.deliver();
    return NO_SLOT;
  }

  #find(key: string): Slot {
    this.#checkKey(key);
    const slot = this.#engine.find(key);
    if (slot === NO_SLOT) this.#engine.callbacks.deliver();
    return slot;
  }

  #valueAt(slot: Slot): V | undefined {
    return slot === NO_SLOT ? undefined : this.#engine.table.index.valueAt(slot);
  }

  #settle(): void {
    this.#upkeep.schedule();
    this.#engine.callbacks.deliver();
  }

  #checkOpen(): void {
    if (this.#closed) throw new CacheError("CLOSED", "the cache is closed");
  }

  /** The full rules are checked when a key is first stored; one that breaks them is never found. */
  #checkKey(key: unknown): void {
    if (this.#closed === false && typeof key === "string") return;
    this.#checkOpen();
    throwIf(keyError(key));
  }

  #checkKeys(keys: Iterable<string>): string[] {
    this.#checkOpen();
    if (typeof keys !== "object" || keys === null || !(Symbol.iterator in keys))
      refuse("the keys", "a list", keys);
    const list = [...keys];
    for (const key of list) this.#checkKey(key);
    return list;
  }
}
