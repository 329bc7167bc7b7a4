import type { CacheError } from "./errors.js";

export const OPERATION_KINDS = ["get", "set", "delete", "getOrSet", "increment", "touch"] as const;
export type OperationKind = (typeof OPERATION_KINDS)[number];

export const CONSISTENCIES = ["one", "quorum", "all"] as const;
export type Consistency = (typeof CONSISTENCIES)[number];

export const NO_BYTES: Uint8Array = Buffer.alloc(0);

/**
 * One request about one key. Every kind has the same shape, so that the code between the socket and
 * the store stays monomorphic. A field that a kind does not use keeps its zero value.
 */
export interface Operation {
  /** The caller's own number for matching results; a backend never reads it. */
  id: number;
  kind: OperationKind;
  key: string;
  /** For set and getOrSet. It may be a view of a whole message: copy it to keep it past the result. */
  value: Uint8Array;
  /** Whole milliseconds; 0 is the backend's default. */
  ttlMs: number;
  /** `undefined` is the backend's default. */
  consistency: Consistency | undefined;
  /** For get: leave the value out of the item. */
  metadataOnly: boolean;
  /** For set: never evict this entry. */
  pinned: boolean;
  ifAbsent: boolean;
  /** For set and delete: apply only if the key is live at this version. 0 is no condition. */
  ifVersion: number;
  /** For get: on a miss, ask for the right to fill the key, for this long. */
  leaseMs: number;
  /** For set: fill this lease. For delete: give this lease up, and delete nothing. */
  lease: number;
  delta: number;
  /** In `Backend.now()` time. Nothing is written after it. 0 is the default call timeout from now. */
  deadlineMs: number;
  /** The deadline of an earlier attempt that may have been taken. This one is ordered after it. */
  notBeforeMs: number;
  /** The W3C `traceparent` of a sampled operation, else empty. */
  trace: string;
}

export function newOperation(kind: OperationKind, key: string): Operation {
  return {
    id: 0,
    kind,
    key,
    value: NO_BYTES,
    ttlMs: 0,
    consistency: undefined,
    metadataOnly: false,
    pinned: false,
    ifAbsent: false,
    ifVersion: 0,
    leaseMs: 0,
    lease: 0,
    delta: 0,
    deadlineMs: 0,
    notBeforeMs: 0,
    trace: "",
  };
}

/** Gives a lease up, and deletes nothing. */
export function releaseOf(key: string, lease: number): Operation {
  const op = newOperation("delete", key);
  op.lease = lease;
  return op;
}

/** A write that does not depend on what was there. */
export function isBlindWrite(op: Operation): boolean {
  return (op.kind === "set" || op.kind === "delete") && !op.ifAbsent && op.ifVersion === 0 && op.lease === 0;
}

/** Whether an attempt may be repeated although an earlier one may have been taken. */
export function isRepeatable(op: Operation): boolean {
  return op.kind === "get" || isBlindWrite(op);
}

/** A live entry, as callers see it. Times are milliseconds since 1970 on the answering node's clock. */
export interface Item {
  key: string;
  /** The receiver may keep it, and must not change it. Empty when only metadata was asked for. */
  value: Uint8Array;
  /** The length of the value, also when the value is left out. */
  size: number;
  version: number;
  /** The node that coordinated the write. */
  origin: string;
  /** Time left; 0 when the entry does not expire. */
  ttlMs: number;
  /** 0 when the entry does not expire. */
  expiresAtMs: number;
  updatedAtMs: number;
  pinned: boolean;
}

/** The answer to an operation. When `error` is set, only `node` means anything besides. */
export interface Result {
  error: CacheError | undefined;
  /** For get, the hit. For getOrSet, what is there now. */
  item: Item | undefined;
  /** Stored, deleted, or for touch, found. An unconditional delete is always applied. */
  applied: boolean;
  /** The version that an applied write was given. */
  version: number;
  /** For increment: the new number. */
  counter: number;
  /** For a get that missed with `leaseMs`: the lease, or 0 while another caller holds it (ask again). */
  lease: number;
  /** The node that answered. */
  node: string;
}

export function newResult(node: string): Result {
  return { error: undefined, item: undefined, applied: false, version: 0, counter: 0, lease: 0, node };
}

export function failedResult(node: string, error: CacheError): Result {
  const result = newResult(node);
  result.error = error;
  return result;
}

/** Takes the operation too, so that one function can serve a whole stream without a closure for each. */
export type Done = (op: Operation, result: Result) => void;
