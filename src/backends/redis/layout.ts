/**
 * What is stored in Redis. Users' data outlives releases, so format 1 never changes: another layout
 * takes another format number. docs/backends.md describes it, and script.ts writes it.
 *
 *     0     2        3      4         12          20              21
 *     | "HC" | format | kind | version | expires at | origin length | origin | value |
 */
import { CacheError } from "../../model/errors.js";
import { NO_BYTES, type Item } from "../../model/operation.js";

/** Ends the prefix and may not occur in it, so no cache's keys are a subset of another's. */
export const SEPARATOR = "|";

const MAGIC = "HC";
const FORMAT = 1;
export const ENTRY_TAG = `${MAGIC}${String.fromCharCode(FORMAT)}E`;
/** A lease stands where the entry will be, so that whatever writes the key voids it. It is only a head. */
export const LEASE_TAG = `${MAGIC}${String.fromCharCode(FORMAT)}L`;

export const VERSION_AT = 4;
const EXPIRY_AT = 12;
/** The top byte of a lease's expiry, which no reader of a lease looks at, holds a `LeaseState`. */
export const LEASE_STATE_AT = EXPIRY_AT;
/** After a lease that was `awaited` is `givenUp`, the next is `shared`: see `LEASE_SHARING_MS`. */
export const LeaseState = { held: 0, awaited: 1, givenUp: 2, shared: 3 } as const;
export const HEAD_BYTES = 20;
const ORIGIN_AT = HEAD_BYTES + 1;
export const MAX_ORIGIN_BYTES = 255;

const ENTRY_WORD = Buffer.from(ENTRY_TAG).readUInt32BE();
const LEASE_WORD = Buffer.from(LEASE_TAG).readUInt32BE();

export function namespaceOf(prefix: string): string {
  return prefix + SEPARATOR;
}

/** The `MATCH` pattern for the Redis keys that start with `start`. */
export function patternOf(start: string): string {
  return `${start.replace(/[\\*?[\]]/g, "\\$&")}*`;
}

export function encodeOrigin(origin: string): Buffer {
  return Buffer.concat([Buffer.of(Buffer.byteLength(origin)), Buffer.from(origin)]);
}

export function isEntry(record: Buffer): boolean {
  return record.length >= ORIGIN_AT && record.readUInt32BE(0) === ENTRY_WORD;
}

export function isLease(record: Buffer): boolean {
  return record.length === HEAD_BYTES && record.readUInt32BE(0) === LEASE_WORD;
}

export function readUint64(bytes: Buffer, at: number): number {
  return bytes.readUInt32BE(at) * 2 ** 32 + bytes.readUInt32BE(at + 4);
}

/** `record` may stop short of `recordBytes` when the value is not wanted. `undefined` if it is no entry. */
export function decodeEntry(
  key: string,
  record: Buffer,
  recordBytes: number,
  withValue: boolean,
  redisNowMs: number,
): Item | undefined {
  if (!isEntry(record)) return undefined;
  const valueAt = ORIGIN_AT + record[HEAD_BYTES];
  if (valueAt > record.length) return undefined;
  const version = readUint64(record, VERSION_AT);
  const expiresAtMs = readUint64(record, EXPIRY_AT);
  return {
    key,
    value: withValue ? record.subarray(valueAt) : NO_BYTES,
    size: recordBytes - valueAt,
    version,
    origin: record.toString("utf8", ORIGIN_AT, valueAt),
    // Redis has just returned the entry, so it has time left whatever our idea of its clock says.
    ttlMs: expiresAtMs === 0 ? 0 : Math.max(1, Math.floor(expiresAtMs - redisNowMs)),
    expiresAtMs,
    updatedAtMs: Math.floor(version / 1_000),
    pinned: false,
  };
}

/** For a value under our prefix that starts with `head` and that this release cannot read. */
export function unreadableError(head: Buffer): CacheError {
  const format = head.toString("latin1", 0, MAGIC.length) === MAGIC ? head.at(MAGIC.length) : undefined;
  // Text that merely starts with the magic has a printable character here.
  if (format !== undefined && format > FORMAT && format < 0x20) {
    return new CacheError(
      "UNSUPPORTED",
      `the entry in Redis has format ${format} and this release reads format ${FORMAT}; upgrade HyperCache`,
    );
  }
  return new CacheError(
    "INTERNAL",
    "a key under the cache's Redis prefix holds a value that HyperCache did not write; " +
      "remove it, or give the cache a prefix of its own",
  );
}
