import { CacheError, messageOf } from "../../model/errors.js";
import { parseDurationMs, parseSizeBytes } from "../../model/units.js";
import { Cache } from "./cache.js";
import { checkChoice, checkNames } from "../../model/option-checks.js";
import type { CacheOptions } from "./options.js";

/** What a JSON or YAML file can say. Durations and sizes are text (`30s`, `64MiB`), or milliseconds and bytes. */
export interface CacheConfig {
  name?: string;
  enabled?: boolean;
  /**
   * `simple` neither evicts nor expires, `lru` only evicts, `ttl` only expires and `hybrid` does both.
   * Without a strategy, the other settings are taken as they are.
   */
  strategy?: "simple" | "lru" | "ttl" | "hybrid";
  policy?: string;
  capacity?: number;
  maxBytes?: string | number;
  ttl?: string | number;
  idle?: string | number;
  expirationInterval?: string | number;
  evictionInterval?: string | number;
  maxEvictionsPerRound?: number;
  triggerDebounce?: string | number;
}

const STRATEGIES = {
  simple: { evicts: false, expires: false },
  lru: { evicts: true, expires: false },
  ttl: { evicts: false, expires: true },
  hybrid: { evicts: true, expires: true },
};

const PLAIN = ["name", "enabled", "policy", "capacity", "maxEvictionsPerRound"] as const;
const DURATIONS = ["ttl", "idle", "expirationInterval", "evictionInterval", "triggerDebounce"] as const;

/** `options` adds what a file cannot hold, such as `onEvict`; the configuration wins where both speak. */
export function createCache<V = unknown>(config: CacheConfig, options: CacheOptions<V> = {}): Cache<V> {
  checkNames("setting", config, ["strategy", "maxBytes", ...PLAIN, ...DURATIONS]);
  const given = [
    ...PLAIN.map((name) => [name, config[name]]),
    ...DURATIONS.map((name) => [`${name}Ms`, read(name, config[name], parseDurationMs)]),
    ["maxBytes", read("maxBytes", config.maxBytes, parseSizeBytes)],
  ].filter(([, value]) => value !== undefined);
  const merged = { ...options, ...(Object.fromEntries(given) as CacheOptions<V>) };
  const { strategy } = config;
  return new Cache(
    strategy === undefined || merged.enabled === false ? merged : withStrategy(strategy, merged),
  );
}

function withStrategy<V>(strategy: keyof typeof STRATEGIES, options: CacheOptions<V>): CacheOptions<V> {
  checkChoice("strategy", strategy, Object.keys(STRATEGIES));
  const { evicts, expires } = STRATEGIES[strategy];
  const refusal = (problem: string): CacheError =>
    new CacheError("BAD_REQUEST", `the ${strategy} strategy ${problem}`);
  if (evicts && !options.capacity && !options.maxBytes) throw refusal("needs capacity or maxBytes");
  if (expires && !options.ttlMs && !options.idleMs) throw refusal("needs ttl or idle");
  if (!expires && (options.ttlMs || options.idleMs)) throw refusal("expires nothing; use ttl or hybrid");
  if (!evicts && options.policy !== undefined) throw refusal("evicts nothing, so it takes no policy");
  return { ...options, policy: options.policy ?? (evicts ? "lru" : "none") };
}

function read(
  name: string,
  value: string | number | undefined,
  parse: (text: string) => number,
): number | undefined {
  try {
    return typeof value === "string" ? parse(value) : value;
  } catch (error) {
    throw new CacheError("BAD_REQUEST", `${name}: ${messageOf(error)}`);
  }
}
