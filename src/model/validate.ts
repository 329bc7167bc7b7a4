/**
 * What gRPC, REST and the library accept. A function named `...Error` returns the problem, so that
 * one bad item can fail alone; one named `parse...` returns the finished value or throws.
 */
import { badRequest, CacheError } from "./errors.js";
import { compileGlob } from "./glob.js";
import { DEFAULT_SCAN_LIMIT, MAX_BATCH_BYTES, MAX_BATCH_ITEMS, MAX_KEY_BYTES } from "./limits.js";
import { CONSISTENCIES, type Consistency, type Operation } from "./operation.js";
import { describe } from "./option-checks.js";
import { checkWaitMs } from "./option-checks.js";
import type { ClearRequest, ScanRequest } from "./queries.js";

/** A thousand years, so that every expiry is a date that RFC 3339 can write. */
export const MAX_TTL_MS = 1_000 * 365 * 24 * 3_600_000;
export const MAX_LEASE_MS = 3_600_000;
const DEFAULT_LEASE_MS = 10_000;

/** The `leaseMs` of a `getOrLoad`. */
export function checkLeaseMs(leaseMs: unknown): number {
  return checkWaitMs("leaseMs", leaseMs ?? DEFAULT_LEASE_MS, MAX_LEASE_MS);
}
/** Room for a cursor that holds a whole key, encoded. */
const MAX_CURSOR_BYTES = 4 * MAX_KEY_BYTES;
/** A version has 42 bits for milliseconds. */
const MAX_TIME_MS = 2 ** 42;

type Untrusted<T> = { [K in keyof T]?: unknown };

export function keyError(key: unknown): CacheError | undefined {
  if (typeof key !== "string") return badRequest(`the key must be a string, not ${describe(key)}`);
  const first = key.charCodeAt(0);
  if (!(first > 0x20 && first < 0x7f) && key.trim() === "") {
    return badRequest(key === "" ? "the key is empty" : "the key is only white space");
  }
  return textError("key", key, MAX_KEY_BYTES);
}

/** A prefix may be empty, or white space. */
export function prefixError(prefix: unknown): CacheError | undefined {
  return textError("prefix", prefix, MAX_KEY_BYTES);
}

export function valueError(valueBytes: number, maxValueBytes: number): CacheError | undefined {
  if (valueBytes <= maxValueBytes) return undefined;
  return new CacheError("TOO_LARGE", `the value is ${valueBytes} bytes; the limit is ${maxValueBytes}`);
}

/** `bytes` counts keys and values. */
export function batchError(items: number, bytes: number): CacheError | undefined {
  if (items > MAX_BATCH_ITEMS) {
    return new CacheError("TOO_LARGE", `the batch has more than ${MAX_BATCH_ITEMS} items; split it`);
  }
  if (bytes > MAX_BATCH_BYTES) {
    return new CacheError("TOO_LARGE", `the batch is ${bytes} bytes; the limit is ${MAX_BATCH_BYTES}`);
  }
  return undefined;
}

/** Checks every field that a caller can set, and rounds `ttlMs` and `leaseMs` up to whole milliseconds. */
export function operationError(op: Operation, maxValueBytes: number): CacheError | undefined {
  const error =
    keyError(op.key) ??
    valueError(op.value.length, maxValueBytes) ??
    durationError("TTL", op.ttlMs, MAX_TTL_MS) ??
    durationError("lease time", op.leaseMs, MAX_LEASE_MS) ??
    durationError("not-before time", op.notBeforeMs, MAX_TIME_MS) ??
    consistencyError(op.consistency) ??
    conditionError(op);
  if (error !== undefined) return error;
  if (!Number.isSafeInteger(op.delta)) {
    return badRequest(`the delta must be an integer within ±(2^53 - 1), not ${describe(op.delta)}`);
  }
  op.ttlMs = Math.ceil(op.ttlMs);
  op.leaseMs = Math.ceil(op.leaseMs);
  return undefined;
}

/**
 * For a version or a lease that the caller did give. In an Operation 0 means "no condition", so an
 * edge must refuse a given 0 here, or a conditional write would become a blind one.
 */
export function tokenError(name: "version" | "lease", token: unknown): CacheError | undefined {
  if (Number.isSafeInteger(token) && (token as number) > 0) return undefined;
  return badRequest(`the ${name} must be an integer from 1 to 2^53 - 1, not ${describe(token)}`);
}

/** Whole milliseconds. Absent is 0, the default. */
export function parseTtlMs(ttlMs: unknown): number {
  if (ttlMs === undefined) return 0;
  throwIf(durationError("TTL", ttlMs, MAX_TTL_MS));
  return Math.ceil(ttlMs as number);
}

export function parseConsistency(consistency: unknown): Consistency | undefined {
  throwIf(consistencyError(consistency));
  return consistency as Consistency | undefined;
}

/** Fills in what is absent. A limit of 0 is the default, and one past a batch's is lowered to that. */
export function parseScanRequest(request: Untrusted<ScanRequest>): ScanRequest {
  const { prefix = "", match = "", cursor = "", limit = 0 } = request;
  throwIf(prefixError(prefix));
  throwIf(textError("match pattern", match, MAX_KEY_BYTES));
  throwIf(textError("cursor", cursor, MAX_CURSOR_BYTES));
  compileGlob(match as string);
  if (typeof limit !== "number" || !Number.isInteger(limit) || limit < 0) {
    throw badRequest(`the limit must be a whole number, 0 or more, not ${describe(limit)}`);
  }
  return {
    prefix: prefix as string,
    match: match as string,
    cursor: cursor as string,
    limit: Math.min(limit || DEFAULT_SCAN_LIMIT, MAX_BATCH_ITEMS),
    withValues: request.withValues === true,
    consistency: parseConsistency(request.consistency),
  };
}

/** Clearing everything takes `all: true`, so that an empty variable cannot do it. */
export function parseClearRequest(request: Untrusted<ClearRequest & { all: boolean }>): ClearRequest {
  const { prefix = "" } = request;
  throwIf(prefixError(prefix));
  const all = request.all === true;
  if (all && prefix !== "") throw badRequest("clear takes a prefix or all, not both");
  if (!all && prefix === "") throw badRequest("clear needs a prefix that is not empty, or all");
  return { prefix: prefix as string, consistency: parseConsistency(request.consistency) };
}

export function throwIf(error: CacheError | undefined): void {
  if (error !== undefined) throw error;
}

function textError(name: string, text: unknown, maxBytes: number): CacheError | undefined {
  if (typeof text !== "string") return badRequest(`the ${name} must be a string, not ${describe(text)}`);
  // A UTF-16 unit takes at most three bytes, so short text needs no counting.
  if (text.length * 3 > maxBytes && Buffer.byteLength(text) > maxBytes) {
    return badRequest(`the ${name} is ${Buffer.byteLength(text)} bytes; the limit is ${maxBytes}`);
  }
  return text.isWellFormed() ? undefined : badRequest(`the ${name} is not well-formed Unicode`);
}

function durationError(name: string, ms: unknown, maxMs: number): CacheError | undefined {
  if (typeof ms === "number" && ms >= 0 && ms <= maxMs) return undefined;
  return badRequest(`the ${name} must be from 0 to ${maxMs} milliseconds, not ${describe(ms)}`);
}

function consistencyError(consistency: unknown): CacheError | undefined {
  if (consistency === undefined || CONSISTENCIES.includes(consistency as Consistency)) return undefined;
  return badRequest(`the consistency must be one, quorum or all, not ${describe(consistency)}`);
}

function conditionError({ ifAbsent, ifVersion, lease }: Operation): CacheError | undefined {
  if (ifVersion === 0 && lease === 0) return undefined;
  if (ifAbsent || (ifVersion !== 0 && lease !== 0)) {
    return badRequest("a write takes at most one condition: if absent, if version, or a lease");
  }
  return lease === 0 ? tokenError("version", ifVersion) : tokenError("lease", lease);
}
