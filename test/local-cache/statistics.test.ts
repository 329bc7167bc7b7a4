import { MeterProvider, MetricReader } from "@opentelemetry/sdk-metrics";
import { expect, test, vi } from "vitest";
import { HistogramCollector } from "../../src/cache/local/collector.js";
import { exportCacheMetrics } from "../../src/cache/local/metrics-export.js";
import { open, useFakeTime } from "./fixture.js";

useFakeTime();

test("statistics are always on, and a reset keeps what describes the present", () => {
  const { cache, fill } = open({ capacity: 3 });
  fill("abcd");
  cache.set("d", "dd", { ttlMs: 5 });
  cache.getMany(["a", "b", "c", "d"]);
  cache.delete("b");
  vi.advanceTimersByTime(2_000);
  expect(cache.stats()).toEqual({
    ...{ hits: 3, misses: 1, sets: 5, refusals: 0, deletes: 1, evictions: 1, expirations: 1 },
    ...{ hitRatio: 0.75, missRatio: 0.25, requestsPerSecond: 2, uptimeMs: 2_000 },
    ...{ size: 1, peakSize: 3, bytes: 1, pinnedSize: 0, pinnedBytes: 0 },
  });
  cache.resetStats();
  expect(cache.stats()).toMatchObject({ hits: 0, hitRatio: 0, size: 1, peakSize: 1, uptimeMs: 2_000 });
});

test("a collector gets each call and each round", async () => {
  const collector = new HistogramCollector();
  const { cache } = open({ collector, ttlMs: 5 });
  const loading = cache.getOrLoad("k", () => new Promise((resolve) => setTimeout(resolve, 40, "v")));
  await vi.advanceTimersByTimeAsync(40);
  expect([await loading, cache.get("k")]).toEqual(["v", "v"]);
  vi.runAllTimers();
  expect(collector.summary()).toMatchObject({
    getHitMs: { count: 1 },
    getMissMs: { count: 1 },
    setMs: { count: 1 },
    loadMs: { max: 40 },
    expirationsPerRound: { sum: 1 },
  });
});

test("a collector that throws breaks no call", () => {
  const onError = vi.fn();
  const { cache, fill } = open({ collector: { record: () => expect.fail("broken") }, onError });
  fill("a");
  expect(cache.get("a")).toBe("a");
  expect(onError).toHaveBeenCalledTimes(2);
});

test("percentiles are at most 5% too high", () => {
  const collector = new HistogramCollector();
  for (let value = 1; value <= 1_000; value++) collector.record("setMs", value);
  const { p50, p90, p99, ...rest } = collector.summary().setMs!;
  for (const ratio of [p50 / 500, p90 / 900, p99 / 990]) expect(ratio >= 1 && ratio <= 1.05).toBe(true);
  expect(rest).toEqual({ count: 1_000, sum: 500_500, mean: 500.5, min: 1, max: 1_000 });
});

test("OpenTelemetry gets each cache under its name, and no more from one that has closed", async () => {
  const reader = new (class extends MetricReader {
    protected async onShutdown() {}
    protected async onForceFlush() {}
  })();
  const meter = new MeterProvider({ readers: [reader] }).getMeter("test");
  const [users, pages] = ["users", "pages"].map((name) => open({ name }));
  for (const { cache } of [users, pages]) exportCacheMetrics(cache, meter);
  const collectSets = async () => {
    const { resourceMetrics, errors } = await reader.collect();
    expect(errors).toEqual([]);
    const sets = resourceMetrics.scopeMetrics[0].metrics.find(
      (m) => m.descriptor.name === "hypercache.local.sets",
    );
    return Object.fromEntries(sets!.dataPoints.map((point) => [point.attributes.cache, point.value]));
  };
  users.fill("ab");
  expect(await collectSets()).toEqual({ users: 2, pages: 0 });
  users.fill("c");
  users.cache.close();
  pages.fill("a");
  expect(await collectSets()).not.toHaveProperty("users", 3);
});
