export { Cache } from "./cache/local/cache.js";
export { CoalescingSet, type CoalescingSetOptions } from "./cache/local/coalescing-set.js";
export {
  HistogramCollector,
  type HistogramSummary,
  type Measure,
  type StatsCollector,
} from "./cache/local/collector.js";
export { type CacheConfig, createCache } from "./cache/local/config.js";
export type { CacheEntry, EvictionReason, Reaper } from "./cache/local/entry.js";
export type { ListOptions } from "./cache/local/listing.js";
export { exportCacheMetrics } from "./cache/local/metrics-export.js";
export type { CacheOptions, EntryOptions, SetResult } from "./cache/local/options.js";
export { estimateSize } from "./cache/local/size-of.js";
export type { CacheStats } from "./cache/local/statistics.js";
export {
  type EntryView,
  NO_SLOT,
  type Policy,
  type PolicyContext,
  type PolicyFactory,
  type PolicyLimits,
  type Slot,
} from "./eviction/policy.js";
export {
  DEFAULT_POLICY,
  defaultPolicies,
  emptyPolicies,
  POLICY_NAMES,
  type PolicyName,
  PolicyRegistry,
} from "./eviction/registry.js";
export { CacheError, type ErrorCode, type Outcome } from "./model/errors.js";
