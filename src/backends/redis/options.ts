import { hostname } from "node:os";
import { SILENT_LOG, type Log } from "../../model/environment.js";
import { badRequest, CacheError } from "../../model/errors.js";
import { DEFAULT_CALL_TIMEOUT_MS } from "../../model/limits.js";
import { refuse } from "../../model/option-checks.js";
import { hasPlaceholder } from "../../model/placeholders.js";
import { parseTtlMs } from "../../model/validate.js";
import { MAX_ORIGIN_BYTES, SEPARATOR } from "./layout.js";

export const DEFAULT_REDIS_PREFIX = "hypercache";

/** PEM text, not file names. */
export interface RedisTlsOptions {
  /** Whom to trust, instead of the system's authorities. */
  ca?: string | Buffer;
  cert?: string | Buffer;
  key?: string | Buffer;
  /** The name that the server's certificate must carry, where it is not the host's. */
  serverName?: string;
}

export interface RedisOptions {
  /** `redis[s]://[[user]:password@]host[:port][/database]`. For a cluster, any of its nodes. */
  url: string | readonly string[];
  cluster?: boolean;
  /** Caches with different prefixes share nothing, even when one prefix starts with the other. */
  prefix?: string;
  defaultTtlMs?: number;
  /** The deadline of a call that brings none, and how long a connection may stay silent. */
  timeoutMs?: number;
  /** Stored with each entry as its origin. The default is the host's name. */
  nodeId?: string;
  /** For `rediss://`. */
  tls?: RedisTlsOptions;
  /** With `false`, opening succeeds while Redis is away, and the backend becomes ready later. */
  requireReady?: boolean;
  log?: Log;
}

export interface Address {
  host: string;
  port: number;
  /** The host name that a node of a cluster gives itself. */
  announcedName?: string;
}

/** What every connection of one backend has in common. */
export interface Access {
  username: string;
  password: string;
  database: number;
  secure: boolean;
}

export interface RedisSettings extends Required<Omit<RedisOptions, "url">>, Access {
  seeds: Address[];
}

/** Options of the other backends, for which Redis has settings of its own. */
const LEFT_TO_REDIS = new Map([
  ["policy", "set Redis's maxmemory-policy"],
  ["eviction", "set Redis's maxmemory-policy"],
  ["maxBytes", "set Redis's maxmemory"],
  ["capacity", "set Redis's maxmemory"],
  ["replication", "give Redis replicas"],
]);

export function resolveOptions(options: RedisOptions): RedisSettings {
  const {
    url,
    cluster = false,
    prefix = DEFAULT_REDIS_PREFIX,
    defaultTtlMs,
    timeoutMs = DEFAULT_CALL_TIMEOUT_MS,
    nodeId = hostname(),
    tls,
    requireReady = true,
    log = SILENT_LOG,
    ...others
  } = options;
  refuseOthers(others);
  if (typeof prefix !== "string" || prefix === "" || prefix.includes(SEPARATOR) || !prefix.isWellFormed()) {
    throw badRequest(`the Redis prefix must be text that is not empty and has no "${SEPARATOR}"`);
  }
  if (!Number.isFinite(timeoutMs) || timeoutMs <= 0) throw badRequest("timeoutMs must be a number above 0");
  if (typeof nodeId !== "string" || Buffer.byteLength(nodeId) > MAX_ORIGIN_BYTES) {
    throw badRequest(`the node id must be text of at most ${MAX_ORIGIN_BYTES} bytes`);
  }

  const parsed = [url].flat().map(parseUrl);
  if (parsed.length === 0) throw badRequest("the list of Redis URLs is empty");
  const { access } = parsed[0];
  if (parsed.length > 1 && !cluster) throw badRequest("several Redis URLs need the redis-cluster backend");
  if (parsed.some((each) => JSON.stringify(each.access) !== JSON.stringify(access))) {
    throw badRequest("all Redis URLs must have the same scheme, user, password and database");
  }
  if (cluster && access.database !== 0) {
    throw new CacheError("UNSUPPORTED", "Redis Cluster has only database 0; use a prefix instead");
  }
  if (tls !== undefined && !access.secure) throw badRequest("the tls option needs a rediss:// URL");
  if (typeof requireReady === "string") refuse("requireReady", "true or false", requireReady);

  return {
    ...access,
    seeds: parsed.map((each) => each.address),
    cluster,
    prefix,
    defaultTtlMs: parseTtlMs(defaultTtlMs),
    timeoutMs,
    nodeId,
    tls: tls ?? {},
    requireReady,
    log,
  };
}

function refuseOthers(others: Record<string, unknown>): void {
  for (const [name, value] of Object.entries(others)) {
    if (value === undefined) continue;
    const advice = LEFT_TO_REDIS.get(name);
    if (advice === undefined) throw badRequest(`the Redis backends have no option ${JSON.stringify(name)}`);
    throw new CacheError("UNSUPPORTED", `the Redis backends cannot honour ${name}; ${advice} instead`);
  }
}

/** No message quotes the URL, which may hold a password. */
function parseUrl(text: unknown): { address: Address; access: Access } {
  const url = typeof text === "string" && URL.canParse(text) ? new URL(text) : undefined;
  if (
    url === undefined ||
    !/^rediss?:$/.test(url.protocol) ||
    url.hostname === "" ||
    url.search ||
    url.hash
  ) {
    throw badRequest("the Redis URL must read redis[s]://[[user]:password@]host[:port][/database]");
  }
  if (hasPlaceholder(/\/\/[^:]*:(.*)@/s.exec(text as string)?.[1] ?? "")) {
    throw badRequest(
      "the Redis URL's password is a variable that nothing has expanded; pass the whole URL, as in " +
        "HYPERCACHE_REDIS_URL, or percent-encode a password that really reads so",
    );
  }
  if (!/^(\/\d{0,9})?$/.test(url.pathname))
    throw badRequest("the Redis URL's path must be a database number");
  if (url.username !== "" && url.password === "") {
    throw badRequest(
      "the Redis URL has a user but no password; a password alone reads redis://:password@host",
    );
  }
  return {
    address: { host: url.hostname.replace(/^\[(.*)\]$/, "$1"), port: Number(url.port || 6379) },
    access: {
      username: unescapeCredential(url.username),
      password: unescapeCredential(url.password),
      database: Number(url.pathname.slice(1)),
      secure: url.protocol === "rediss:",
    },
  };
}

function unescapeCredential(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw badRequest("the Redis URL's user or password has a stray %; write it as %25");
  }
}
