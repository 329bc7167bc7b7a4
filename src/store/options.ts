import type { PolicyFactory } from "../eviction/policy.js";

/** 0 is no limit. */
export interface StoreLimits {
  /** Counts all that an entry costs, tombstones too. */
  maxBytes: number;
  /** Counts live entries. */
  capacity: number;
}

/** Called from inside the store's methods, so it must not change the store. */
export type ExpiryListener = (key: string, hash: number, version: number) => void;

export interface StoreOptions extends StoreLimits {
  policy: PolicyFactory;
  /** Cluster time in milliseconds. May jump forward; may go back only while the store is empty. */
  now(): number;
  random(): number;
}

/**
 * - `same`: the store holds that very write.
 * - `older`: it holds a later write, or lacks the key and may have dropped one.
 * - `no-room`: it would not fit even if all that may be evicted were; nothing has changed.
 */
export type PutOutcome = "stored" | "same" | "older" | "no-room";

export interface StoreStats extends StoreLimits {
  /** Live entries. */
  entries: number;
  tombstones: number;
  bytes: number;
  pinnedBytes: number;
  evictions: number;
  expirations: number;
  tombstonesPurged: number;
  /** Memory held for entries and their indexes, in use or not. */
  reservedBytes: number;
}
