/** A snapshot of one entry. Times are milliseconds since 1970. */
export interface CacheEntry<V> {
  key: string;
  value: V;
  /** When this value was written. */
  createdAtMs: number;
  /** The last hit or write. */
  lastAccessAtMs: number;
  /** Hits since the key was created. */
  accessCount: number;
  /** In bytes, by `sizeOf`. */
  size: number;
  /** By TTL or idle time, whichever comes first; 0 for never. */
  expiresAtMs: number;
  pinned: boolean;
}

/** Why the cache let an entry go. Deletes, overwrites and clears are the caller's doing, and are not reported. */
export type EvictionReason = "capacity" | "expired" | "idle" | "reaped";

/** A rule of your own for when entries are finished. It is asked in the background, never about pinned entries. */
export interface Reaper<V> {
  shouldReap(entry: CacheEntry<V>, nowMs: number): boolean;
}
