import { ErrorReply } from "@redis/client";
import { CacheError, messageOf, type ErrorCode } from "../../model/errors.js";
import { unreadableError } from "./layout.js";
import type { Address } from "./options.js";

/**
 * By the first word of Redis's reply. A refused password is UNAVAILABLE, not UNAUTHORIZED, because the
 * caller of a node has done nothing wrong and may well be served by another.
 */
const REPLIES = new Map<string, [ErrorCode, string]>([
  ["OOM", ["NO_ROOM", "is out of memory; raise its maxmemory or give it a maxmemory-policy that evicts"]],
  ["WRONGPASS", ["UNAVAILABLE", "refused the user name or password"]],
  ["NOAUTH", ["UNAVAILABLE", "needs a password"]],
  ["NOPERM", ["FORBIDDEN", "does not allow this to the cache's user"]],
  ["READONLY", ["UNAVAILABLE", "is a replica and takes no writes"]],
  ["MASTERDOWN", ["UNAVAILABLE", "is a replica that has lost its master"]],
  ["LOADING", ["UNAVAILABLE", "is still loading its data"]],
  ["BUSY", ["UNAVAILABLE", "is busy with a long script"]],
  ["MISCONF", ["UNAVAILABLE", "takes no writes while it cannot save to disk"]],
  ["NOREPLICAS", ["UNAVAILABLE", "has too few replicas to take writes"]],
  ["CLUSTERDOWN", ["UNAVAILABLE", "says that its cluster is down"]],
  ["TRYAGAIN", ["UNAVAILABLE", "is moving the key"]],
  ["MOVED", ["UNAVAILABLE", "is part of a cluster and does not serve the key"]],
  ["ASK", ["UNAVAILABLE", "is moving the key"]],
  ["CROSSSLOT", ["UNAVAILABLE", "is part of a cluster; use the redis-cluster backend"]],
]);

/** The first word of an error that Redis sent; `undefined` for any other failure. */
export function replyCode(thrown: unknown): string | undefined {
  if (!(thrown instanceof ErrorReply)) return undefined;
  // Inside a script, Redis 7.0 and older word an ACL refusal differently.
  return thrown.message.includes("user executing the script") ? "NOPERM" : thrown.message.split(" ", 1)[0];
}

/** Keeps no cause, and hides the password: Redis repeats the arguments of a command that it does not know. */
export function explain(thrown: unknown, server: string, password: string): CacheError {
  if (thrown instanceof CacheError) return thrown;
  const code = replyCode(thrown);
  if (code === "WRONGTYPE") return unreadableError(Buffer.alloc(0));
  // Trying each address of a name in turn ends in an AggregateError with no message.
  const said = messageOf(thrown instanceof AggregateError ? thrown.errors[0] : thrown)
    .replace(/, with args beginning with.*/s, "")
    .trim();
  const detail = password === "" ? said : said.replaceAll(password, "***");
  if (code === undefined) return new CacheError("UNAVAILABLE", `cannot reach Redis at ${server}: ${detail}`);
  const [errorCode, meaning] = REPLIES.get(code) ?? ["INTERNAL", "refused the command"];
  return new CacheError(errorCode, `Redis at ${server} ${meaning} (${detail})`);
}

export function closedError(): CacheError {
  return new CacheError("CLOSED", "the cache is closed");
}

export function timeoutError(): CacheError {
  return new CacheError("DEADLINE_EXCEEDED", "Redis did not answer before the deadline");
}

export interface Redirect {
  /** ASK holds for this once; MOVED from now on. */
  once: boolean;
  slot: number;
  address: Address;
}

export function redirectOf(thrown: unknown, from: Address): Redirect | undefined {
  const parts = thrown instanceof ErrorReply ? /^(MOVED|ASK) (\d+) (.*):(\d+)$/.exec(thrown.message) : null;
  if (parts === null) return undefined;
  const address = { host: parts[3] || from.host, port: Number(parts[4]) };
  return { once: parts[1] === "ASK", slot: Number(parts[2]), address };
}
