import type { PolicyFactory, PolicyLimits } from "../../eviction/policy.js";
import { DEFAULT_POLICY, defaultPolicies, type PolicyName, PolicyRegistry } from "../../eviction/registry.js";
import { checkLeaseMs, MAX_TTL_MS } from "../../model/validate.js";
import { checkCount, checkDurationMs, checkFunction, checkNames, refuse } from "../../model/option-checks.js";
import type { StatsCollector } from "./collector.js";
import type { EvictionReason, Reaper } from "./entry.js";
import { estimateSize } from "./size-of.js";

export interface CacheOptions<V> {
  /** Labels the cache's metrics. */
  name?: string;
  /** When false, every write is refused and every read misses. */
  enabled?: boolean;
  /** In entries; 0 is no limit. */
  capacity?: number;
  /** In bytes, by `sizeOf`; 0 is no limit. */
  maxBytes?: number;
  sizeOf?: (value: V, key: string) => number;
  /** A name from `policies`, in any letter case, or a factory. */
  policy?: PolicyName | (string & {}) | PolicyFactory;
  policies?: PolicyRegistry;
  /** For entries that are given none; 0 is no expiry. */
  ttlMs?: number;
  /** An entry ends when it has been neither hit nor written for this long; 0 is never. */
  idleMs?: number;
  /** For calls of `getOrLoad` that give none. The default is 10 s. */
  leaseMs?: number;
  reapers?: readonly Reaper<V>[];
  /** How often unread expired entries are swept and reapers are asked; 0 is only when triggered. */
  expirationIntervalMs?: number;
  /** 0 evicts on each write. Otherwise the cache may grow to twice its limits between rounds. */
  evictionIntervalMs?: number;
  /** The most entries that one round evicts; 0 is as many as it takes. */
  maxEvictionsPerRound?: number;
  /** How long `triggerEviction` and `triggerExpiration` wait for further calls to share their round. */
  triggerDebounceMs?: number;
  /** Called once the cache is consistent again. It may use the cache, and it may throw. */
  onEvict?: (key: string, value: V, reason: EvictionReason) => unknown;
  /** Gets what `onEvict`, a reaper or the collector threw. The default is a process warning. */
  onError?: (error: unknown) => void;
  collector?: StatsCollector;
  /** Closes the cache. */
  signal?: AbortSignal;
  /** Milliseconds since 1970, for tests. The default clock is monotonic. */
  now?: () => number;
  /** In [0, 1); seed it to make eviction repeatable. */
  random?: () => number;
}

export interface EntryOptions {
  /** Absent or 0 is the cache's default. */
  ttlMs?: number;
  /** Absent leaves an existing entry as it was. */
  pinned?: boolean;
}

export interface EntryLoadOptions extends EntryOptions {
  /** How long other callers wait for this one's loader before one takes over. Absent is the cache's default. */
  leaseMs?: number;
}

export type SetResult = "created" | "replaced" | "refused";

type WithoutDefault = "onEvict" | "onError" | "collector" | "signal" | "now";

export type Settings<V> = Required<Omit<CacheOptions<V>, WithoutDefault | "policy" | "policies">> &
  Pick<CacheOptions<V>, WithoutDefault> & { policy: PolicyFactory };

/** Checks what the caller gave, and fills in the rest. */
export function resolveOptions<V>(options: CacheOptions<V>): Settings<V> {
  if (typeof options !== "object" || options === null) refuse("the options", "an object", options);
  const { policy = DEFAULT_POLICY, policies = defaultPolicies(), reapers = [], signal } = options;
  if (!(policies instanceof PolicyRegistry)) refuse("policies", "a PolicyRegistry", policies);
  if (options.reapers !== undefined && !Array.isArray(options.reapers))
    refuse("reapers", "an array", reapers);
  if (signal !== undefined && typeof signal?.addEventListener !== "function") {
    refuse("signal", "an AbortSignal", signal);
  }
  const settings: Settings<V> = {
    name: options.name ?? "default",
    enabled: options.enabled ?? true,
    capacity: checkCount("capacity", options.capacity ?? 0),
    maxBytes: checkCount("maxBytes", options.maxBytes ?? 0),
    sizeOf: options.sizeOf ?? estimateSize,
    policy: typeof policy === "function" ? policy : policies.get(policy),
    ttlMs: checkDurationMs("ttlMs", options.ttlMs ?? 0, MAX_TTL_MS),
    idleMs: checkDurationMs("idleMs", options.idleMs ?? 0, MAX_TTL_MS),
    leaseMs: checkLeaseMs(options.leaseMs),
    reapers: [...reapers],
    expirationIntervalMs: checkDurationMs("expirationIntervalMs", options.expirationIntervalMs ?? 1_000),
    evictionIntervalMs: checkDurationMs("evictionIntervalMs", options.evictionIntervalMs ?? 0),
    maxEvictionsPerRound: checkCount("maxEvictionsPerRound", options.maxEvictionsPerRound ?? 0),
    triggerDebounceMs: checkDurationMs("triggerDebounceMs", options.triggerDebounceMs ?? 0),
    onEvict: options.onEvict,
    onError: options.onError,
    collector: options.collector,
    signal,
    now: options.now,
    random: options.random ?? Math.random,
  };
  checkNames("option", options, [...Object.keys(settings), "policies"]);
  if (typeof settings.name !== "string") refuse("name", "a string", settings.name);
  if (typeof settings.enabled !== "boolean") refuse("enabled", "true or false", settings.enabled);
  for (const name of ["sizeOf", "onEvict", "onError", "now", "random"] as const) {
    if (settings[name] !== undefined) checkFunction(name, settings[name]);
  }
  for (const reaper of settings.reapers) {
    if (typeof reaper?.shouldReap !== "function") refuse("a reaper", "an object with shouldReap()", reaper);
  }
  if (settings.collector !== undefined && typeof settings.collector?.record !== "function") {
    refuse("collector", "an object with record()", settings.collector);
  }
  return settings;
}

export function resolveLimits(changes: Partial<PolicyLimits>, current: PolicyLimits): PolicyLimits {
  checkNames("limit", changes, ["capacity", "maxBytes"]);
  return {
    capacity: checkCount("capacity", changes.capacity ?? current.capacity),
    maxBytes: checkCount("maxBytes", changes.maxBytes ?? current.maxBytes),
  };
}
