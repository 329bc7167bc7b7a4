import { CacheError } from "../model/errors.js";
import { checkCount, checkDurationMs, checkFunction, checkNames, refuse } from "../model/option-checks.js";
import { MAX_TTL_MS } from "../model/validate.js";
import { LruPolicy } from "./lru.js";
import {
  type EntryView,
  insertInto,
  NO_SLOT,
  type Policy,
  type PolicyContext,
  type PolicyFactory,
  type PolicyLimits,
  type Slot,
} from "./policy.js";
import { INITIAL_SLOTS, withRoom } from "./structures/columns.js";
import { SlotList, SWEEP_LIMIT } from "./structures/slot-list.js";

export interface TieredOptions {
  /** Orders new entries. The default for both tiers is LRU. */
  nursery?: PolicyFactory;
  mature?: PolicyFactory;
  /** Promotes an entry at this many hits in the nursery; 0 is never. The default is 2. */
  promoteAfterHits?: number;
  /** Promotes an entry that has lasted this long in the nursery; 0 is never. */
  promoteAfterMs?: number;
  /** The most that the mature tier may be of all that is held. The default is 0.8. */
  matureShare?: number;
  /** A further limit: in bytes where the cache counts bytes, else in entries; 0 is none. */
  matureMaxSize?: number;
  /** An entry that has been in the nursery this long is the first to be evicted; 0 is never. */
  nurseryMaxAgeMs?: number;
}

/** In place of a count of hits. */
const MATURE = -1;

export function tieredPolicy(options: TieredOptions = {}): PolicyFactory {
  const lru = (): Policy => new LruPolicy();
  const settings: Required<TieredOptions> = {
    nursery: options?.nursery ?? lru,
    mature: options?.mature ?? lru,
    promoteAfterHits: checkCount("promoteAfterHits", options?.promoteAfterHits ?? 2),
    promoteAfterMs: checkDurationMs("promoteAfterMs", options?.promoteAfterMs ?? 0, MAX_TTL_MS),
    matureShare: options?.matureShare ?? 0.8,
    matureMaxSize: checkCount("matureMaxSize", options?.matureMaxSize ?? 0),
    nurseryMaxAgeMs: checkDurationMs("nurseryMaxAgeMs", options?.nurseryMaxAgeMs ?? 0, MAX_TTL_MS),
  };
  checkNames("option", options, Object.keys(settings));
  checkFunction("nursery", settings.nursery);
  checkFunction("mature", settings.mature);
  const share = settings.matureShare;
  if (!(typeof share === "number" && share >= 0 && share <= 1)) refuse("matureShare", "from 0 to 1", share);
  return (context) => new TieredPolicy(context, settings);
}

/**
 * A nursery and a mature tier, as in a generational garbage collector, each ordered by a policy of its
 * own. Victims come from the nursery. The mature tier overflows into it, where an entry starts anew.
 */
class TieredPolicy implements Policy {
  private readonly entries: EntryView;
  private readonly nursery: Policy;
  private readonly mature: Policy;
  private hits = new Int32Array(INITIAL_SLOTS);
  private weight = 0;
  private matureWeight = 0;
  /** The nursery by time of arrival; kept only when a setting speaks of time. */
  private readonly arrivals: SlotList | undefined;
  private arrivedAt = new Float64Array(INITIAL_SLOTS);

  constructor(
    context: PolicyContext,
    private readonly settings: Required<TieredOptions>,
  ) {
    this.entries = context.entries;
    this.nursery = settings.nursery(context);
    this.mature = settings.mature(context);
    if (this.nursery.neverEvicts === true || this.mature.neverEvicts === true) {
      throw new CacheError("BAD_REQUEST", "each tier needs a policy that evicts");
    }
    if (settings.promoteAfterMs !== 0 || settings.nurseryMaxAgeMs !== 0) this.arrivals = new SlotList();
  }

  admit(hash: number): void {
    this.nursery.admit?.(hash);
  }

  observeMiss(hashOfKey: () => number): void {
    this.nursery.observeMiss?.(hashOfKey);
  }

  insert(slot: Slot, wasMissed?: boolean): void {
    this.hits = withRoom(this.hits, slot + 1);
    this.weight += this.entries.size(slot);
    this.enterNursery(slot, wasMissed);
  }

  access(slot: Slot): void {
    this.tierOf(slot).access(slot);
    const { promoteAfterHits } = this.settings;
    if (this.hits[slot] === MATURE || promoteAfterHits === 0) return;
    if (++this.hits[slot] >= promoteAfterHits) this.promote(slot);
  }

  update(slot: Slot, previousSize: number): void {
    const growth = this.entries.size(slot) - previousSize;
    this.weight += growth;
    if (this.hits[slot] === MATURE) this.matureWeight += growth;
    this.tierOf(slot).update(slot, previousSize);
  }

  remove(slot: Slot): void {
    this.tierOf(slot).remove(slot);
    this.forget(slot);
  }

  evict(): Slot {
    for (let moved = 0; moved < SWEEP_LIMIT; moved++) {
      const survivor = this.olderThan(this.settings.promoteAfterMs);
      if (survivor === NO_SLOT) break;
      this.promote(survivor);
    }
    this.demoteOverflow();
    let slot = this.olderThan(this.settings.nurseryMaxAgeMs);
    if (slot !== NO_SLOT) this.nursery.remove(slot);
    else slot = (this.weight > this.matureWeight ? this.nursery : this.mature).evict();
    if (slot !== NO_SLOT) this.forget(slot);
    return slot;
  }

  reserve(count: number): void {
    this.nursery.reserve?.(count);
    this.mature.reserve?.(count);
    this.hits = withRoom(this.hits, count);
    if (this.arrivals === undefined) return;
    this.arrivals.reserve(count);
    this.arrivedAt = withRoom(this.arrivedAt, count);
  }

  resize(limits: PolicyLimits): void {
    this.nursery.resize?.(limits);
    this.mature.resize?.(limits);
  }

  private enterNursery(slot: Slot, wasMissed?: boolean): void {
    this.hits[slot] = 0;
    insertInto(this.nursery, slot, wasMissed);
    if (this.arrivals === undefined) return;
    this.arrivals.push(slot);
    this.arrivedAt = withRoom(this.arrivedAt, slot + 1);
    this.arrivedAt[slot] = this.entries.now();
  }

  private promote(slot: Slot): void {
    this.nursery.remove(slot);
    this.arrivals?.remove(slot);
    this.hits[slot] = MATURE;
    this.matureWeight += this.entries.size(slot);
    this.mature.admit?.(this.entries.hash(slot));
    this.mature.insert(slot);
  }

  /** Only an eviction needs the limit to hold, so a cache with room to spare demotes nothing. */
  private demoteOverflow(): void {
    const { matureShare, matureMaxSize } = this.settings;
    const most = Math.min(this.weight * matureShare, matureMaxSize || Infinity);
    for (let moved = 0; moved < SWEEP_LIMIT && this.matureWeight > most; moved++) {
      const slot = this.mature.evict();
      this.matureWeight -= this.entries.size(slot);
      this.enterNursery(slot);
    }
  }

  /** The nursery's earliest arrival, if it has been there that long. */
  private olderThan(ageMs: number): Slot {
    const slot = this.arrivals?.oldest ?? NO_SLOT;
    if (ageMs === 0 || slot === NO_SLOT) return NO_SLOT;
    return this.entries.now() - this.arrivedAt[slot] >= ageMs ? slot : NO_SLOT;
  }

  private forget(slot: Slot): void {
    const size = this.entries.size(slot);
    this.weight -= size;
    if (this.hits[slot] === MATURE) this.matureWeight -= size;
    else this.arrivals?.remove(slot);
  }

  private tierOf(slot: Slot): Policy {
    return this.hits[slot] === MATURE ? this.mature : this.nursery;
  }
}
