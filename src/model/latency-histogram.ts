/** Upper bounds, from a local hit to a call that ran into its timeout. */
export const LATENCY_BOUNDS_MS: readonly number[] = [
  0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000,
];

export interface LatencySummary {
  meanMs: number;
  /** Percentiles are interpolated within their bucket. */
  p50Ms: number;
  p90Ms: number;
  p99Ms: number;
  maxMs: number;
  /** The buckets that are not empty. Each counts what is above the bound before it. */
  buckets: { upToMs: number; count: number }[];
}

export interface LatencyTotals {
  count: number;
  sumMs: number;
  /** One for each of `LATENCY_BOUNDS_MS`, and a last for what is above them all. */
  counts: number[];
}

export class LatencyHistogram {
  readonly #counts = new Float64Array(LATENCY_BOUNDS_MS.length + 1);
  #total = 0;
  #sumMs = 0;
  #maxMs = 0;

  /** A sample that stands for several calls has their number as its `weight`. */
  record(durationMs: number, weight = 1): void {
    let bucket = 0;
    while (bucket < LATENCY_BOUNDS_MS.length && durationMs > LATENCY_BOUNDS_MS[bucket]) bucket++;
    this.#counts[bucket] += weight;
    this.#total += weight;
    this.#sumMs += durationMs * weight;
    if (durationMs > this.#maxMs) this.#maxMs = durationMs;
  }

  totals(): LatencyTotals {
    return { count: this.#total, sumMs: this.#sumMs, counts: Array.from(this.#counts) };
  }

  summary(): LatencySummary {
    return {
      meanMs: this.#total === 0 ? 0 : this.#sumMs / this.#total,
      p50Ms: this.#percentile(0.5),
      p90Ms: this.#percentile(0.9),
      p99Ms: this.#percentile(0.99),
      maxMs: this.#maxMs,
      buckets: Array.from(this.#counts, (count, bucket) => ({
        upToMs: LATENCY_BOUNDS_MS[bucket] ?? this.#maxMs,
        count,
      })).filter(({ count }) => count > 0),
    };
  }

  #percentile(share: number): number {
    let rank = share * this.#total;
    for (const [bucket, count] of this.#counts.entries()) {
      if (count > 0 && rank <= count) {
        const lowMs = LATENCY_BOUNDS_MS[bucket - 1] ?? 0;
        const highMs = Math.min(LATENCY_BOUNDS_MS[bucket] ?? Infinity, this.#maxMs);
        return lowMs + ((highMs - lowMs) * rank) / count;
      }
      rank -= count;
    }
    return 0;
  }
}
