import { counter, gauge, type MetricValues } from "../../model/metrics.js";
import type { EntryTable } from "./entry-table.js";

export const CACHE_METRICS = {
  hits: counter("Reads that found their key"),
  misses: counter("Reads that did not"),
  sets: counter("Writes that were stored"),
  refusals: counter("Writes that were refused"),
  deletes: counter("Entries that were deleted"),
  evictions: counter("Entries that were evicted to make room"),
  expirations: counter("Entries that ended by TTL, idle time or a reaper"),
  hitRatio: gauge("Hits as a share of reads"),
  missRatio: gauge("Misses as a share of reads"),
  requestsPerSecond: gauge("Reads a second, on average since the statistics were reset"),
  size: gauge("Entries held"),
  peakSize: gauge("The most entries held since the statistics were reset"),
  bytes: gauge("Size of the entries held"),
  pinnedSize: gauge("Pinned entries"),
  pinnedBytes: gauge("Size of the pinned entries"),
  uptimeMs: gauge("Time since the cache was made"),
};

export type CacheStats = MetricValues<typeof CACHE_METRICS>;

export class Counters {
  hits = 0;
  misses = 0;
  sets = 0;
  refusals = 0;
  deletes = 0;
  evictions = 0;
  expirations = 0;

  constructor(
    readonly sinceMs: number,
    public peakSize: number,
  ) {}
}

export function snapshot<V>({ sinceMs, ...counts }: Counters, table: EntryTable<V>): CacheStats {
  table.measureAll();
  const uptimeMs = table.now();
  const reads = counts.hits + counts.misses;
  return {
    ...counts,
    hitRatio: reads === 0 ? 0 : counts.hits / reads,
    missRatio: reads === 0 ? 0 : counts.misses / reads,
    requestsPerSecond: uptimeMs > sinceMs ? (reads * 1_000) / (uptimeMs - sinceMs) : 0,
    size: table.index.count,
    bytes: table.bytes,
    pinnedSize: table.pinnedCount,
    pinnedBytes: table.pinnedBytes,
    uptimeMs,
  };
}
