import { LatencyHistogram, type LatencySummary } from "../../model/latency-histogram.js";
import type { Middleware } from "./middleware.js";
import { type CallName, type CallStatus, observe } from "./observe.js";

export interface CallStatistics extends Record<CallStatus, number> {
  calls: number;
  latency: LatencySummary;
}

export interface StatisticsMiddleware extends Middleware {
  /** What has passed through since the start or the last reset, for each kind of call that was made. */
  snapshot(): Partial<Record<CallName, CallStatistics>>;
  reset(): void;
}

interface Tally {
  counts: Omit<CallStatistics, "latency">;
  histogram: LatencyHistogram;
}

/** Counts calls by their status and keeps a latency histogram for each kind, in constant memory. */
export function statisticsMiddleware(): StatisticsMiddleware {
  const tallies = new Map<CallName, Tally>();

  const middleware = observe(({ name }) => ({ status, durationMs }) => {
    let tally = tallies.get(name);
    if (tally === undefined) {
      const counts = { calls: 0, hit: 0, miss: 0, ok: 0, rejected: 0, error: 0 };
      tallies.set(name, (tally = { counts, histogram: new LatencyHistogram() }));
    }
    tally.counts.calls++;
    tally.counts[status]++;
    tally.histogram.record(durationMs);
  });

  return Object.assign(middleware, {
    snapshot: () =>
      Object.fromEntries(
        Array.from(tallies, ([name, tally]) => [
          name,
          { ...tally.counts, latency: tally.histogram.summary() },
        ]),
      ),
    reset: () => tallies.clear(),
  });
}
