import { context, SpanKind, SpanStatusCode } from "@opentelemetry/api";
import { AsyncLocalStorageContextManager } from "@opentelemetry/context-async-hooks";
import { MeterProvider, MetricReader } from "@opentelemetry/sdk-metrics";
import {
  AlwaysOffSampler,
  BasicTracerProvider,
  InMemorySpanExporter,
  type Sampler,
  SimpleSpanProcessor,
} from "@opentelemetry/sdk-trace-base";
import { pino } from "pino";
import { expect, onTestFinished, test, vi } from "vitest";
import { LatencyHistogram } from "../../src/model/latency-histogram.js";
import { loggingMiddleware, type LoggingOptions } from "../../src/cache/middleware/logging.js";
import { metricsMiddleware } from "../../src/cache/middleware/metrics.js";
import { applyMiddleware, type Middleware } from "../../src/cache/middleware/middleware.js";
import { observe } from "../../src/cache/middleware/observe.js";
import { statisticsMiddleware } from "../../src/cache/middleware/statistics.js";
import { tracingMiddleware } from "../../src/cache/middleware/tracing.js";
import { openSharedCache } from "../../src/cache/shared/open.js";
import { CacheError } from "../../src/model/errors.js";
import { times } from "../conformance/target.js";
import { hit, PuppetBackend } from "../shared-cache/puppet-backend.js";

/** A stored set, a hit, a miss, a rejected set, a failure and a clear. */
async function exercise(...middleware: Middleware[]): Promise<string[]> {
  const backend = new PuppetBackend();
  const traces: string[] = [];
  backend.reflex = ({ kind, key, ifAbsent, trace }) => {
    traces.push(trace);
    if (kind === "increment") return { error: new CacheError("NOT_A_NUMBER", `${key} is not a number`) };
    return kind === "get" && key === "secret-key" ? hit("secret-value") : { applied: !ifAbsent };
  };
  const cache = await openSharedCache(backend, { middleware });
  await cache.set("secret-key", "secret-value");
  await cache.getMany(["secret-key", "secret-absent"]);
  await cache.set("secret-key", "secret-value", { ifAbsent: true });
  await expect(cache.increment("secret-key")).rejects.toThrow("not a number");
  await cache.clear({ prefix: "secret-" });
  return traces;
}

async function logged(options: Omit<LoggingOptions, "logger">): Promise<Record<string, unknown>[]> {
  const lines: string[] = [];
  const logger = pino({ level: "debug" }, { write: (line: string) => void lines.push(line) });
  await exercise(loggingMiddleware({ logger, ...options }));
  return lines.map((line) => JSON.parse(line));
}

function tracing(sampler?: Sampler) {
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  onTestFinished(() => context.disable());
  const exporter = new InMemorySpanExporter();
  const provider = new BasicTracerProvider({ sampler, spanProcessors: [new SimpleSpanProcessor(exporter)] });
  return { tracer: provider.getTracer("test"), spans: () => exporter.getFinishedSpans() };
}

test("with no middleware, calls go straight to the backend", () => {
  const backend = new PuppetBackend();
  expect(applyMiddleware(backend, [])).toBe(backend);
});

test("the first middleware sees a call first and its result last", async () => {
  const seen: string[] = [];
  const named = (name: string) => observe(() => (seen.push(`${name} in`), () => seen.push(`${name} out`)));
  await exercise(named("a"), named("b"));
  expect(seen.slice(0, 4)).toEqual(["a in", "b in", "b out", "a out"]);
});

test("an observer that throws fails no call, and warns once", async () => {
  const warn = vi.spyOn(process, "emitWarning").mockImplementation(() => undefined);
  onTestFinished(() => warn.mockRestore());
  const fail = () => {
    throw new Error("oops");
  };
  await exercise(
    observe(fail),
    observe(() => fail),
  );
  expect(warn).toHaveBeenCalledTimes(2);
});

test("a middleware that could record nothing is refused when it is made", () => {
  expect(() => loggingMiddleware({} as never)).toThrow(/logger.debug must be a function/);
  expect(() => loggingMiddleware({ logger: console, keys: true } as never)).toThrow(/"keys"/);
  expect(() => tracingMiddleware({} as never)).toThrow(/tracer.startSpan/);
  expect(() => metricsMiddleware({} as never)).toThrow(/meter.createHistogram/);
  expect(() => observe(undefined as never)).toThrow(/observer/);
});

test("logging writes a line for each call, without keys or values", async () => {
  const lines = await logged({});
  expect(lines.map(({ operation, status, level }) => [operation, status, level])).toEqual([
    ["set", "ok", 20],
    ["get", "hit", 20],
    ["get", "miss", 20],
    ["set", "rejected", 20],
    ["increment", "error", 50],
    ["clear", "ok", 20],
  ]);
  expect(lines[4]).toMatchObject({ code: "NOT_A_NUMBER", outcome: "not-applied", node: "n1" });
  expect(JSON.stringify(lines)).not.toContain("secret");
});

test("logging shows keys, values and slow calls when asked", async () => {
  expect(JSON.stringify(await logged({ includeKeys: true }))).not.toContain("secret-value");
  const lines = await logged({ includeKeys: true, includeValues: true, slowMs: 0 });
  expect(lines[1]).toMatchObject({ key: "secret-key", value: "secret-value", level: 40 });
});

test("statistics count calls by status, until they are reset", async () => {
  const statistics = statisticsMiddleware();
  await exercise(statistics);
  const snapshot = statistics.snapshot();
  expect(snapshot).toMatchObject({
    get: { calls: 2, hit: 1, miss: 1 },
    set: { calls: 2, ok: 1, rejected: 1 },
    increment: { calls: 1, error: 1 },
  });
  expect(snapshot.get!.latency.buckets.reduce((sum, { count }) => sum + count, 0)).toBe(2);
  statistics.reset();
  expect(statistics.snapshot()).toEqual({});
});

test("a histogram gives the percentiles of an even spread", () => {
  const histogram = new LatencyHistogram();
  times(1_000, (index) => histogram.record((index + 1) / 10));
  const { p50Ms, p90Ms, p99Ms, meanMs, maxMs } = histogram.summary();
  expect([p50Ms, p90Ms, p99Ms, meanMs, maxMs].map(Math.round)).toEqual([50, 90, 99, 50, 100]);
});

test("tracing makes a child span for each call, and hands its context to the backend", async () => {
  const { tracer, spans } = tracing();
  const { traceId, spanId, traces } = await tracer.startActiveSpan("request", async (parent) => ({
    ...parent.spanContext(),
    traces: await exercise(tracingMiddleware({ tracer })),
  }));
  expect(spans().map((span) => [span.kind, span.parentSpanContext?.spanId])).toEqual(
    times(6, () => [SpanKind.CLIENT, spanId]),
  );
  expect(traces).toEqual(times(5, (index) => `00-${traceId}-${spans()[index].spanContext().spanId}-01`));
  expect(spans()[4]).toMatchObject({
    name: "hypercache increment",
    status: { code: SpanStatusCode.ERROR },
    attributes: { "error.type": "NOT_A_NUMBER", "db.operation.name": "increment" },
  });
  expect(
    JSON.stringify(spans().map(({ name, status, attributes }) => [name, status, attributes])),
  ).not.toContain("secret");
});

test("tracing records keys when asked", async () => {
  const { tracer, spans } = tracing();
  await exercise(tracingMiddleware({ tracer, includeKeys: true }));
  expect(spans()[0].attributes["hypercache.key"]).toBe("secret-key");
});

test("an operation that is not sampled carries no trace", async () => {
  const { tracer } = tracing(new AlwaysOffSampler());
  expect(await exercise(tracingMiddleware({ tracer }))).toEqual(times(5, () => ""));
});

test("metrics record a duration for each operation and status", async () => {
  const reader = new (class extends MetricReader {
    protected onForceFlush = () => Promise.resolve();
    protected onShutdown = () => Promise.resolve();
  })();
  await exercise(metricsMiddleware({ meter: new MeterProvider({ readers: [reader] }).getMeter("test") }));
  const [metric] = (await reader.collect()).resourceMetrics.scopeMetrics[0].metrics;
  expect(metric.descriptor).toMatchObject({ name: "db.client.operation.duration", unit: "s" });
  const series = metric.dataPoints.map(({ attributes }) =>
    [attributes["db.operation.name"], attributes["hypercache.status"]].join(" "),
  );
  expect(series).toEqual(["set ok", "get hit", "get miss", "set rejected", "increment error", "clear ok"]);
});
