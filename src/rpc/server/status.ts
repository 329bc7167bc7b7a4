import { Metadata, type StatusObject } from "@grpc/grpc-js";
import { ServerError } from "nice-grpc";
import { toCacheError } from "../../model/errors.js";
import { CODE_TRAILER, OUTCOME_TRAILER, statusOf } from "../errors.js";

/** Peers refuse large trailers, and percent-encoding can make a character nine bytes. */
const MAX_DETAILS_LENGTH = 512;

/** For a nice-grpc handler: `throw toServerError(thrown, context.trailer)`. */
export function toServerError(
  thrown: unknown,
  trailer: { set(key: string, value: string): unknown },
): ServerError {
  if (thrown instanceof ServerError) return thrown;
  const error = toCacheError(thrown);
  trailer.set(CODE_TRAILER, error.code);
  trailer.set(OUTCOME_TRAILER, error.outcome);
  return new ServerError(statusOf(error.code), error.message.slice(0, MAX_DETAILS_LENGTH).toWellFormed());
}

/** For a grpc-js handler or interceptor. */
export function toStatusObject(thrown: unknown): StatusObject {
  const metadata = new Metadata();
  const { code, details } = toServerError(thrown, metadata);
  return { code, details, metadata };
}
