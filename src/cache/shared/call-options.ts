import { badRequest } from "../../model/errors.js";
import type { Consistency, Operation } from "../../model/operation.js";
import { throwIf, tokenError } from "../../model/validate.js";
import { checkNames, checkWaitMs, refuse } from "../../model/option-checks.js";

export interface CallOptions {
  /** The default is the backend's. A read that names one skips the near cache. */
  consistency?: Consistency;
  /** Replaces the cache's own timeout. For a scan, a clear or statistics it can only shorten it. */
  timeoutMs?: number;
  /** Stops the wait with `CANCELLED`. A write that has been sent may still take effect. */
  signal?: AbortSignal;
}

export interface ExpiryOptions extends CallOptions {
  /** Absent or 0 is the backend's default, which is no expiry unless it was given another. */
  ttlMs?: number;
}

export interface SetOptions extends ExpiryOptions {
  /** Store only if the key is not there. */
  ifAbsent?: boolean;
  /** Store only if the key is there with this version, as `getItem` gave it. */
  ifVersion?: number;
  /** Never evict this entry. */
  pinned?: boolean;
}

export interface DeleteOptions extends CallOptions {
  /** Delete only if the key is there with this version. */
  ifVersion?: number;
}

export const CALL_OPTIONS = ["consistency", "timeoutMs", "signal"] as const;
const EXPIRY_OPTIONS = ["ttlMs", ...CALL_OPTIONS];

const OPTIONS_OF: Record<Operation["kind"], readonly string[]> = {
  get: CALL_OPTIONS,
  set: [...EXPIRY_OPTIONS, "ifAbsent", "ifVersion", "pinned"],
  delete: [...CALL_OPTIONS, "ifVersion"],
  getOrSet: EXPIRY_OPTIONS,
  increment: EXPIRY_OPTIONS,
  touch: CALL_OPTIONS,
};

/** Checks the two options that concern the wait, which no operation carries. */
export function checkWaitOptions({ timeoutMs, signal }: CallOptions): void {
  if (timeoutMs !== undefined) checkWaitMs("timeoutMs", timeoutMs);
  if (signal !== undefined && typeof signal?.addEventListener !== "function") {
    throw badRequest("signal must be an AbortSignal");
  }
}

/** For a flag that is truthy. Text such as "false", from a variable or a query, would mean its opposite. */
function isOn(name: string, flag: unknown): true {
  return typeof flag === "string" && /^(false|no|off|0)$/i.test(flag)
    ? refuse(name, "true or false", flag)
    : true;
}

export function applyOptions(op: Operation, options: SetOptions): void {
  checkNames("option", options, OPTIONS_OF[op.kind]);
  checkWaitOptions(options);
  op.consistency = options.consistency;
  if (options.ttlMs !== undefined) op.ttlMs = options.ttlMs;
  if (options.ifAbsent) op.ifAbsent = isOn("ifAbsent", options.ifAbsent);
  if (options.pinned) op.pinned = isOn("pinned", options.pinned);
  if (options.ifVersion !== undefined) {
    throwIf(tokenError("version", options.ifVersion));
    op.ifVersion = options.ifVersion;
  }
}
