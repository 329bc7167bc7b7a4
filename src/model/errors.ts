import { recogniseCopies } from "./copies.js";

/** Stable across releases. REST sends them as they are; gRPC maps each to a status. */
export const ERROR_CODES = [
  "BAD_REQUEST",
  "NOT_FOUND",
  "UNAUTHORIZED",
  "FORBIDDEN",
  "TOO_LARGE",
  "DRAINING",
  "UNAVAILABLE",
  "INTERNAL",
  /** A limit on work in flight was reached; try again later. */
  "OVERLOADED",
  /** Nothing may be evicted to make room for the value. */
  "NO_ROOM",
  "DEADLINE_EXCEEDED",
  /** An increment met a value that is not an integer. */
  "NOT_A_NUMBER",
  /** An increment would leave the range of safe integers. */
  "OVERFLOW",
  /** This backend cannot honour the call or the setting. */
  "UNSUPPORTED",
  "CANCELLED",
  "CLOSED",
] as const;

export type ErrorCode = (typeof ERROR_CODES)[number];

/** Whether a failed call changed anything. An `unknown` write may still take effect. */
export type Outcome = "not-applied" | "unknown";

/** The one error class of the server, the client and the library. */
export class CacheError extends Error {
  override readonly name = "CacheError";
  readonly code: ErrorCode;
  readonly outcome: Outcome;

  constructor(code: ErrorCode, message: string, options: { outcome?: Outcome; cause?: unknown } = {}) {
    super(message, "cause" in options ? { cause: options.cause } : undefined);
    this.code = code;
    this.outcome = options.outcome ?? "not-applied";
  }
}
recogniseCopies(CacheError, "CacheError");

export function badRequest(message: string): CacheError {
  return new CacheError("BAD_REQUEST", message);
}

/** The same failure, for a write that may have taken effect before it. */
export function withUnknownOutcome(error: CacheError): CacheError {
  return error.outcome === "unknown"
    ? error
    : new CacheError(error.code, error.message, { outcome: "unknown" });
}

/** Anything that was thrown, as a CacheError. Nothing is known about what an unexpected fault changed. */
export function toCacheError(thrown: unknown): CacheError {
  if (thrown instanceof CacheError) return thrown;
  return new CacheError("INTERNAL", messageOf(thrown), { outcome: "unknown", cause: thrown });
}

export function messageOf(thrown: unknown): string {
  return thrown instanceof Error ? thrown.message : String(thrown);
}
