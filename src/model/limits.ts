export const KIB = 1024;
export const MIB = 1024 * KIB;

export const MAX_KEY_BYTES = 8 * KIB;
export const DEFAULT_MAX_VALUE_BYTES = 16 * MIB;

export const MAX_BATCH_ITEMS = 10_000;
/** Applies to a batch and to its reply. It is also the ceiling of `max-value-size`. */
export const MAX_BATCH_BYTES = 32 * MIB;

/** A scan page stops here, or at one item. */
export const MAX_SCAN_PAGE_BYTES = MIB;
export const DEFAULT_SCAN_LIMIT = 1_000;

/** Node fires a timer with a longer delay at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

/**
 * When a lease that others were waiting for is given up, the next one goes to everyone who asks within this
 * time. They would otherwise find out one load after another that the key has no value, or its source is down.
 */
export const LEASE_SHARING_MS = 500;

export const DEFAULT_CALL_TIMEOUT_MS = 5_000;
export const ATTEMPT_TIMEOUT_MS = 500;

/** One attempt's share of a call: large values get a millisecond more for each 8 KiB. */
export function attemptTimeoutMs(valueBytes: number): number {
  return ATTEMPT_TIMEOUT_MS + (valueBytes >>> 13);
}
