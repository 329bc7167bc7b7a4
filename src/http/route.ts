import type { IncomingHttpHeaders } from "node:http";
import type { Access, Rule } from "../auth/access.js";
import type { ByteBudget } from "../model/byte-budget.js";
import type { CacheError, ErrorCode } from "../model/errors.js";

export interface HttpRequest {
  /** The route's own rule has been checked. Keys and prefixes are the handler's to check. */
  access: Access;
  /** Given back in full once the reply is written. */
  budget: ByteBudget;
  /** What stood for `:key` in the path, decoded. */
  key: string;
  query: ReadonlyMap<string, string>;
  headers: IncomingHttpHeaders;
  body(maxBytes: number): Promise<Buffer>;
}

export interface Reply {
  status: number;
  headers: Record<string, string>;
  body?: string | Uint8Array;
}

/** Failures are thrown, as CacheErrors. */
export type Handler = (request: HttpRequest) => Reply | Promise<Reply>;

export interface Route {
  method: "GET" | "HEAD" | "PUT" | "POST" | "DELETE";
  /** A closing `:key` takes the whole rest of the path, slashes included. */
  path: string;
  rule: Rule;
  handle: Handler;
}

export function json(body: unknown, status = 200): Reply {
  return { status, headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
}

const STATUS_OF: Record<ErrorCode, number> = {
  BAD_REQUEST: 400,
  UNAUTHORIZED: 401,
  FORBIDDEN: 403,
  NOT_FOUND: 404,
  NOT_A_NUMBER: 409,
  OVERFLOW: 409,
  TOO_LARGE: 413,
  OVERLOADED: 429,
  INTERNAL: 500,
  UNSUPPORTED: 501,
  DRAINING: 503,
  UNAVAILABLE: 503,
  CANCELLED: 503,
  CLOSED: 503,
  DEADLINE_EXCEEDED: 504,
  NO_ROOM: 507,
};

/** `outcome` appears only when the write may have taken effect all the same. */
export function errorFields({ message, code, outcome }: CacheError): Record<string, string> {
  return outcome === "unknown" ? { error: message, code, outcome } : { error: message, code };
}

export function errorReply(error: CacheError, status = STATUS_OF[error.code]): Reply {
  const reply = json(errorFields(error), status);
  if (status === 401) reply.headers["WWW-Authenticate"] = "Bearer";
  if (status === 429 || status === 503) reply.headers["Retry-After"] = "1";
  return reply;
}
