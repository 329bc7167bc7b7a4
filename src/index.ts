import type { NodeOptions, RunningNode } from "./node/start-node.js";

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
export type { CacheOptions, EntryLoadOptions, EntryOptions, SetResult } from "./cache/local/options.js";
export { estimateSize } from "./cache/local/size-of.js";
export type { CacheStats } from "./cache/local/statistics.js";
export * from "./cache/shared/public.js";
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
export { type TieredOptions, tieredPolicy } from "./eviction/tiered.js";
export { type BackendFactory, BackendRegistry, type MemoryOptions } from "./node/backend-registry.js";
export type { NodeAddresses } from "./node/addresses.js";
export { openCache, type OpenCacheOptions } from "./node/open-cache.js";
export type { NodeOptions, RunningNode };

/** Runs a cluster member inside this process. The server's code is loaded by the first call. */
export function startNode(
  options: NodeOptions<string> & { serializer: "text" },
): Promise<RunningNode<string>>;
export function startNode<V = unknown>(
  options: NodeOptions<V> & { serializer: "json" | "msgpack" },
): Promise<RunningNode<V>>;
export function startNode<V = Buffer>(options?: NodeOptions<V>): Promise<RunningNode<V>>;
export async function startNode<V>(options?: NodeOptions<V>): Promise<RunningNode<V>> {
  const server = await import("./node/start-node.js");
  return server.startNode(options);
}
