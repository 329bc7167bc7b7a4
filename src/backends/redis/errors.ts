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
  ["DISABLED", ["FORBIDDEN", "lacks or has disabled a command that the cache needs"]],
  ["DENIED", ["UNAVAILABLE", "is in protected mode; give it a password"]],
  ["MAXCLIENTS", ["UNAVAILABLE", "has too many connections"]],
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

/** Errors whose first word is only ERR, in the wordings of Redis 6.2 to 8, Valkey and proxies. */
const WORDINGS: [RegExp, code: string][] = [
  [/ACL failure in script|user executing the script/, "NOPERM"],
  [/\b(?:unknown|unsupported) (?:\w+ )?(?:sub)?command|command .*not (?:allowed|supported)/i, "DISABLED"],
  [/max number of clients/, "MAXCLIENTS"],
];

/** The code of an error that Redis sent, mostly its first word; `undefined` for any other failure. */
export function replyCode(thrown: unknown): string | undefined {
  if (!(thrown instanceof ErrorReply)) return undefined;
  const { message } = thrown;
  // Redis 6.2 puts the place in the script before the error.
  const word = /@user_script: ?\d+: -([A-Z]+) /.exec(message)?.[1] ?? message.split(" ", 1)[0];
  if (word !== "ERR" && !word.startsWith("@")) return word;
  return WORDINGS.find(([wording]) => wording.test(message))?.[1] ?? "ERR";
}

/** Keeps no cause, which may hold the password. */
export function explain(thrown: unknown, server: string, password: string): CacheError {
  if (thrown instanceof CacheError) return thrown;
  const code = replyCode(thrown);
  if (code === "WRONGTYPE") return unreadableError(Buffer.alloc(0));
  const detail = detailOf(thrown, password);
  if (code === undefined) return new CacheError("UNAVAILABLE", `cannot reach Redis at ${server}: ${detail}`);
  const [errorCode, meaning] = REPLIES.get(code) ?? ["INTERNAL", "refused the command"];
  return new CacheError(errorCode, `Redis at ${server} ${meaning} (${detail})`);
}

/** As `explain`, for the HELLO with which a connection starts. */
export function explainHandshake(thrown: unknown, server: string, password: string): CacheError {
  const code = replyCode(thrown);
  if (code !== "NOPROTO" && code !== "DISABLED") return explain(thrown, server, password);
  const advice =
    "the backend needs Redis 6.2 or later, or Valkey, with HELLO enabled and no proxy that lacks it";
  const detail = detailOf(thrown, password);
  return new CacheError("UNAVAILABLE", `Redis at ${server} does not speak RESP3; ${advice} (${detail})`);
}

/** Hides the password: Redis repeats the arguments of a command that it does not know. */
function detailOf(thrown: unknown, password: string): string {
  // Trying each address of a name in turn ends in an AggregateError with no message.
  const said = messageOf(thrown instanceof AggregateError ? thrown.errors[0] : thrown)
    .replace(/, with args beginning with.*/s, "")
    .trim();
  return password === "" ? said : said.replaceAll(password, "***");
}

export function replicaError(server: string): CacheError {
  return new CacheError("UNAVAILABLE", `Redis at ${server} is a replica, and the cache uses only masters`);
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
