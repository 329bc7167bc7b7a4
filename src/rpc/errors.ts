import { type Error as ErrorMessage, Outcome as WireOutcome } from "../../gen/hypercache/v1/cache.js";
import { CacheError, ERROR_CODES, type ErrorCode, type Outcome } from "../model/errors.js";

/** Several codes share a status, so a failed call names its code and its outcome in these trailers. */
export const CODE_TRAILER = "hypercache-code";
export const OUTCOME_TRAILER = "hypercache-outcome";
/** How many replies a Pipeline call sent, for clients whose gRPC drops unread ones when a call fails. */
export const REPLIES_TRAILER = "hypercache-replies";

/** The gRPC statuses that we use. Written out, so that reading them loads no gRPC library. */
const Status = {
  CANCELLED: 1,
  INVALID_ARGUMENT: 3,
  DEADLINE_EXCEEDED: 4,
  NOT_FOUND: 5,
  PERMISSION_DENIED: 7,
  RESOURCE_EXHAUSTED: 8,
  FAILED_PRECONDITION: 9,
  OUT_OF_RANGE: 11,
  UNIMPLEMENTED: 12,
  INTERNAL: 13,
  UNAVAILABLE: 14,
  UNAUTHENTICATED: 16,
};

/** Where codes share a status, the first one here is how a bare status reads. */
const STATUS_OF: Record<ErrorCode, number> = {
  BAD_REQUEST: Status.INVALID_ARGUMENT,
  NOT_FOUND: Status.NOT_FOUND,
  UNAUTHORIZED: Status.UNAUTHENTICATED,
  FORBIDDEN: Status.PERMISSION_DENIED,
  TOO_LARGE: Status.RESOURCE_EXHAUSTED,
  OVERLOADED: Status.RESOURCE_EXHAUSTED,
  NO_ROOM: Status.RESOURCE_EXHAUSTED,
  UNAVAILABLE: Status.UNAVAILABLE,
  DRAINING: Status.UNAVAILABLE,
  CLOSED: Status.UNAVAILABLE,
  INTERNAL: Status.INTERNAL,
  DEADLINE_EXCEEDED: Status.DEADLINE_EXCEEDED,
  NOT_A_NUMBER: Status.FAILED_PRECONDITION,
  OVERFLOW: Status.OUT_OF_RANGE,
  UNSUPPORTED: Status.UNIMPLEMENTED,
  CANCELLED: Status.CANCELLED,
};

export function statusOf(code: ErrorCode): number {
  return STATUS_OF[code];
}

/** A failed call, as grpc-js reports it. nice-grpc gives the trailers to `onTrailer` instead. */
export interface FailedCall {
  code: number;
  details: string;
  metadata?: { get(key: string): unknown };
}

/**
 * A status with no trailers came from gRPC itself or from a proxy, which cannot say what the node
 * did. Such a failure has the outcome `unstated`: `not-applied` suits reads alone.
 */
export function fromFailedCall(call: FailedCall, unstated: Outcome = "unknown"): CacheError {
  const code = String(call.metadata?.get(CODE_TRAILER));
  if (isErrorCode(code)) {
    const outcome = String(call.metadata?.get(OUTCOME_TRAILER)) === "not-applied" ? "not-applied" : "unknown";
    return new CacheError(code, call.details, { outcome });
  }
  const bare = Object.entries(STATUS_OF).find(([, status]) => status === call.code)?.[0];
  return new CacheError((bare ?? "INTERNAL") as ErrorCode, causeIn(call.details), { outcome: unstated });
}

/** grpc-js wraps the reason why it could not connect, or had no token, in words of its own. */
function causeIn(details: string): string {
  const cause = /(?:Last|plugin failed with) error: (?:Error: )?(.*?)\.?\s*(?:Resolution note:.*)?$/s.exec(
    details,
  )?.[1];
  return cause ? cause.replace(/\s+/g, " ") : details;
}

export function toErrorMessage({ code, message, outcome }: CacheError): ErrorMessage {
  return {
    code,
    message,
    outcome: outcome === "not-applied" ? WireOutcome.OUTCOME_NOT_APPLIED : WireOutcome.OUTCOME_UNKNOWN,
  };
}

/** A code from a newer node reads as INTERNAL. */
export function fromErrorMessage({ code, message, outcome }: ErrorMessage): CacheError {
  const options = {
    outcome: outcome === WireOutcome.OUTCOME_NOT_APPLIED ? "not-applied" : "unknown",
  } as const;
  return isErrorCode(code)
    ? new CacheError(code, message, options)
    : new CacheError("INTERNAL", `${code}: ${message}`, options);
}

function isErrorCode(code: string): code is ErrorCode {
  return ERROR_CODES.includes(code as ErrorCode);
}
