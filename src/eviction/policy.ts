/** A small integer that stands for one entry. Slots are dense from 0, and reused after removal. */
export type Slot = number;

export const NO_SLOT: Slot = -1;

/** What a policy may ask about the entries that it tracks. */
export interface EntryView {
  /** 32 well-mixed bits of the key. */
  hash(slot: Slot): number;
  /** What the entry costs in bytes; 1 where sizes are not measured. */
  size(slot: Slot): number;
  /** In `now()` time; Infinity when the entry does not expire. */
  expiresAt(slot: Slot): number;
  /** Milliseconds since the value was written. */
  ageMs(slot: Slot): number;
  /** May be slow: the server decodes it from bytes. */
  key(slot: Slot): string;
  now(): number;
}

/** 0 is no limit. */
export interface PolicyLimits {
  capacity: number;
  maxBytes: number;
}

export interface PolicyContext {
  entries: EntryView;
  limits: PolicyLimits;
  /** In [0, 1). */
  random(): number;
}

/**
 * Orders entries for eviction. The cache decides when to evict; the policy only says which entry.
 * It never sees pinned entries or tombstones.
 */
export interface Policy {
  /** Set by a policy that never evicts, so that a write can be refused before anything changes. */
  readonly neverEvicts?: boolean;
  /**
   * Lets the embedded cache gather hits, and call `access` for them a moment later: in their order, and
   * before any other method but `observeMiss`. That makes gets faster. Such an `access` must not throw.
   */
  readonly acceptsLateHits?: boolean;
  /**
   * A new entry. Room has already been made for it. A policy that has `observeMiss` is also told whether a read
   * has just missed the key, as in cache-aside; if not, it was written before anybody asked for it.
   */
  insert(slot: Slot, wasMissed?: boolean): void;
  /** A read hit. */
  access(slot: Slot): void;
  /** An overwrite. The view already shows the new size and expiry. */
  update(slot: Slot, previousSize: number): void;
  /** The entry was deleted, expired or pinned. The view still shows it. */
  remove(slot: Slot): void;
  /** Chooses a victim and forgets it; NO_SLOT only when it tracks nothing or never evicts. */
  evict(): Slot;
  /** A read found nothing, and no insertion need follow. `hashOfKey` takes time, and works during this call. */
  observeMiss?(hashOfKey: () => number): void;
  /** The key with this hash is about to be inserted; called before the evictions that make room. */
  admit?(hash: number): void;
  /** Slots below `count` may be used from now on. A hint, so that arrays need not grow under load. */
  reserve?(count: number): void;
  resize?(limits: PolicyLimits): void;
}

export type PolicyFactory = (context: PolicyContext) => Policy;

/** Only a policy that observes misses gets the second argument, which any other may have its own use for. */
export function insertInto(policy: Policy, slot: Slot, wasMissed: boolean | undefined): void {
  if (policy.observeMiss === undefined) policy.insert(slot);
  else policy.insert(slot, wasMissed);
}
