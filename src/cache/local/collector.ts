export type Measure =
  "getHitMs" | "getMissMs" | "setMs" | "loadMs" | "evictionsPerRound" | "expirationsPerRound";

/** Takes single observations, for what counters cannot show. Calls are timed only when a cache has one. */
export interface StatsCollector {
  record(measure: Measure, value: number): void;
}

export interface HistogramSummary {
  count: number;
  sum: number;
  mean: number;
  min: number;
  max: number;
  p50: number;
  p90: number;
  p99: number;
}

/** Each bucket ends 4.4% above the one before; together they span 2^-20 to 2^28. */
const BUCKETS_PER_DOUBLING = 16;
const SMALLEST = 2 ** -20;
const BUCKETS = 48 * BUCKETS_PER_DOUBLING;

class Histogram {
  private readonly counts = new Float64Array(BUCKETS);
  private count = 0;
  private sum = 0;
  private min = Infinity;
  private max = 0;

  record(value: number): void {
    const bucket = value <= SMALLEST ? 0 : Math.ceil(Math.log2(value / SMALLEST) * BUCKETS_PER_DOUBLING);
    this.counts[Math.min(bucket, BUCKETS - 1)]++;
    this.count++;
    this.sum += value;
    this.min = Math.min(this.min, value);
    this.max = Math.max(this.max, value);
  }

  summary(): HistogramSummary {
    const { count, sum, min, max } = this;
    const [p50, p90, p99] = [0.5, 0.9, 0.99].map((share) => this.percentile(share));
    return { count, sum, mean: sum / count, min, max, p50, p90, p99 };
  }

  private percentile(share: number): number {
    let rank = share * this.count;
    const bucket = this.counts.findIndex((count) => (rank -= count) <= 0);
    return bucket === 0 ? this.min : Math.min(SMALLEST * 2 ** (bucket / BUCKETS_PER_DOUBLING), this.max);
  }
}

/** Keeps a histogram of fixed size for each measure. Percentiles are at most 5% too high. */
export class HistogramCollector implements StatsCollector {
  private readonly histograms = new Map<Measure, Histogram>();

  record(measure: Measure, value: number): void {
    let histogram = this.histograms.get(measure);
    if (histogram === undefined) this.histograms.set(measure, (histogram = new Histogram()));
    histogram.record(value);
  }

  /** The measures that have been recorded. */
  summary(): Partial<Record<Measure, HistogramSummary>> {
    return Object.fromEntries(
      [...this.histograms].map(([measure, histogram]) => [measure, histogram.summary()]),
    );
  }

  reset(): void {
    this.histograms.clear();
  }
}
