/** Orders the writes of one key: by version, and then by origin. */
export interface Stamp {
  /** A hybrid logical clock: milliseconds of cluster time times 2,048, plus a counter. Never 0. */
  version: number;
  /** The unsigned 32-bit hash of the id of the node that coordinated the write. */
  origin: number;
}

/** One node's copy of a key, outside the store. */
export interface Entry extends Stamp {
  key: string;
  /** The key's unsigned XXH32. */
  hash: number;
  /** Whole milliseconds of cluster time; 0 is never. */
  expiresAt: number;
  /** A tombstone: deleted or expired. It has no value and no expiry. */
  deleted: boolean;
  pinned: boolean;
  /** The length of the value, also when `value` was left out. */
  size: number;
  /** `undefined` when it was left out; empty for a tombstone. */
  value: Uint8Array | undefined;
}

/** Positive when `a` is the later write, 0 when they are the same write. */
export function compareStamps(a: Stamp, b: Stamp): number {
  return a.version - b.version || a.origin - b.origin;
}
