import type { BatchObservableCallback, Meter } from "@opentelemetry/api";
import { CACHE_METRICS, type CacheStats } from "./statistics.js";

interface Observed {
  readonly name: string;
  readonly closed: boolean;
  stats(): CacheStats;
}

/**
 * Reports a cache's statistics through your Meter, as `hypercache.local.hits` and so on, labelled
 * `cache`. It stops when the cache closes, or when the returned function is called.
 */
export function exportCacheMetrics(cache: Observed, meter: Meter): () => void {
  const instruments = Object.entries(CACHE_METRICS).map(([figure, { kind, help }]) => {
    const name = `hypercache.local.${figure.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`)}`;
    const instrument =
      kind === "counter"
        ? meter.createObservableCounter(name, { description: help })
        : meter.createObservableGauge(name, { description: help });
    return { figure: figure as keyof CacheStats, instrument };
  });
  const observables = instruments.map(({ instrument }) => instrument);
  const stop = (): void => meter.removeBatchObservableCallback(observe, observables);
  const observe: BatchObservableCallback = (result) => {
    if (cache.closed) return stop();
    const stats = cache.stats();
    for (const { figure, instrument } of instruments)
      result.observe(instrument, stats[figure], { cache: cache.name });
  };
  meter.addBatchObservableCallback(observe, observables);
  return stop;
}
