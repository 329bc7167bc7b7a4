import { trace } from "@opentelemetry/api";
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from "@opentelemetry/sdk-trace-base";
import { afterEach, describe, expect, onTestFinished, test, vi } from "vitest";
import type { Backend } from "../../src/backends/backend.js";
import { SILENT_LOG } from "../../src/model/environment.js";
import { CacheError } from "../../src/model/errors.js";
import { LatencyHistogram } from "../../src/model/latency-histogram.js";
import { type Done, failedResult, newOperation, newResult } from "../../src/model/operation.js";
import { unlabelled } from "../../src/telemetry/family.js";
import { toJson } from "../../src/telemetry/json.js";
import { exportPlanOf } from "../../src/telemetry/otel/variables.js";
import { toPrometheusText } from "../../src/telemetry/prometheus.js";
import { RequestMeter } from "../../src/telemetry/request-meter.js";
import { Telemetry } from "../../src/telemetry/telemetry.js";

const AWAY = new CacheError("UNAVAILABLE", "away");

/** A key's number is how many milliseconds it takes. The key "bad" fails. */
function meteredBackend() {
  let nowMs = 0;
  let readings = 0;
  vi.spyOn(performance, "now").mockImplementation(() => (readings++, nowMs));
  const meter = new RequestMeter();
  const backend = meter.measure({
    execute(op, done) {
      nowMs += Number(op.key) || 0;
      done(op, op.key === "bad" ? failedResult("n", AWAY) : newResult("n"));
    },
    scan: () => Promise.reject(AWAY),
    clear: () => Promise.resolve(),
  });
  const figures = () => JSON.parse(JSON.stringify(toJson(meter.families())));
  return { meter, backend, figures, readings: () => readings };
}

const ignore: Done = () => undefined;
afterEach(() => vi.restoreAllMocks());

describe("requests", () => {
  test("each is counted and timed while the node is quiet, failures and refusals included", async () => {
    const { meter, backend, figures } = meteredBackend();
    for (let round = 0; round < 10; round++) {
      for (let count = 0; count < 20; count++) backend.execute(newOperation("get", "2"), ignore);
      meter.renew();
    }
    backend.execute(newOperation("touch", "bad"), ignore);
    meter.countRefusal("set", new CacheError("TOO_LARGE", "too large"));
    await expect(backend.scan({} as never)).rejects.toBe(AWAY);

    expect(figures()).toMatchObject({
      requests: { get: 200, touch: 1, set: 1, scan: 1, delete: 0 },
      requestErrors: { touch: { UNAVAILABLE: 1 }, set: { TOO_LARGE: 1 }, scan: { UNAVAILABLE: 1 } },
      requestDurationMs: { get: { count: 200, meanMs: 2 }, set: { count: 0 } },
    });
  });

  test("under load few are timed, yet counts are exact and a slow one in every 64 shows in proportion", () => {
    let seed = 1;
    vi.spyOn(Math, "random").mockImplementation(
      () => (seed = (seed * 48_271) % 2_147_483_647) / 2_147_483_647,
    );
    const { backend, figures, readings } = meteredBackend();
    const total = 640_000;
    for (let index = 0; index < total; index++) {
      backend.execute(newOperation("get", index % 64 === 0 ? "40" : index % 64 === 1 ? "bad" : "0"), ignore);
    }
    const { requests, requestErrors, requestDurationMs } = figures();
    expect(requests.get).toBe(total);
    expect(requestErrors.get.UNAVAILABLE).toBe(total / 64);
    expect(readings()).toBeLessThan(total / 25);
    expect(requestDurationMs.get.count / total).toBeCloseTo(1, 1);
    expect(Math.abs(requestDurationMs.get.buckets.at(-1).count / (total / 64) - 1)).toBeLessThan(0.25);
  });

  test("a result goes to its own caller, however callers interleave", () => {
    const pending: (() => void)[] = [];
    const execute: Backend["execute"] = (op, done) => pending.push(() => done(op, newResult("n")));
    const backend = new RequestMeter().measure({ execute } as Backend);
    const heard: string[][] = [[], []];
    const callers = heard.map(
      (keys): Done =>
        (op) =>
          keys.push(op.key),
    );
    for (let index = 0; index < 200; index++)
      backend.execute(newOperation("get", `${index % 2}`), callers[index % 2]);
    for (const finish of pending) finish();
    expect(heard).toEqual([Array(100).fill("0"), Array(100).fill("1")]);
  });
});

test("Prometheus text has seconds, cumulative buckets and escaped labels", () => {
  const histogram = new LatencyHistogram();
  histogram.record(1, 2);
  histogram.record(9_000);
  const lines = toPrometheusText([
    {
      name: "busyMs",
      kind: "counter",
      help: "Busy.",
      series: [{ labels: { node: 'a"\\\nb' }, value: 1_500 }],
    },
    { name: "waitMs", kind: "histogram", help: "Waits.", series: unlabelled(histogram) },
  ]).split("\n");
  expect(lines).toEqual(
    expect.arrayContaining([
      "# TYPE hypercache_busy_seconds_total counter",
      String.raw`hypercache_busy_seconds_total{node="a\"\\\nb"} 1.5`,
      'hypercache_wait_seconds_bucket{le="0.0005"} 0',
      'hypercache_wait_seconds_bucket{le="0.001"} 2',
      'hypercache_wait_seconds_bucket{le="5"} 2',
      'hypercache_wait_seconds_bucket{le="+Inf"} 3',
      "hypercache_wait_seconds_sum 9.002",
      "hypercache_wait_seconds_count 3",
    ]),
  );
});

test("a backend that cannot give its figures does not take the node's own with it", async () => {
  const telemetry = await Telemetry.open({ node: "n", cluster: "c", log: SILENT_LOG });
  const backend = {
    stats: () => Promise.reject(AWAY),
    isReady: () => false,
    topology: () => ({ node: "n", cluster: "c", generation: "" }),
  };
  telemetry.observe(backend as unknown as Backend, undefined);
  const text = toPrometheusText(await telemetry.collect());
  await telemetry.close();
  expect(text).toContain("\nhypercache_ready 0\n");
  expect(text).not.toContain("hypercache_entries");
});

test("inside an application that traces, spans go to its provider, and a malformed context makes none", async () => {
  const exporter = new InMemorySpanExporter();
  trace.setGlobalTracerProvider(
    new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }),
  );
  onTestFinished(() => trace.disable());
  const telemetry = await Telemetry.open({ node: "n", cluster: "c", log: SILENT_LOG });
  const execute: Backend["execute"] = (op, done) => done(op, failedResult("n", AWAY));
  const observed = telemetry.observe({ execute } as Backend, undefined);
  const done = vi.fn();
  for (const context of [`00-${"a".repeat(32)}-${"b".repeat(16)}-01`, "nonsense", ""]) {
    observed.execute!({ ...newOperation("get", "k"), trace: context }, done);
  }
  await telemetry.close();
  expect(done).toHaveBeenCalledTimes(3);
  expect(exporter.getFinishedSpans()).toMatchObject([
    { name: "hypercache.get", status: { message: "UNAVAILABLE" } },
  ]);
});

describe("the OTEL_* variables", () => {
  const endpoint = { OTEL_EXPORTER_OTLP_ENDPOINT: "http://collector:4318" };

  test.each([
    [{}, undefined, undefined],
    [{ OTEL_SERVICE_NAME: "cache", OTEL_EXPORTER_OTLP_ENDPOINT: " " }, undefined, undefined],
    [{ ...endpoint, OTEL_SDK_DISABLED: "TRUE" }, undefined, undefined],
    [endpoint, "http/protobuf", "http/protobuf"],
    [{ ...endpoint, OTEL_METRICS_EXPORTER: "none" }, "http/protobuf", undefined],
    [{ OTEL_METRICS_EXPORTER: "otlp", OTEL_EXPORTER_OTLP_PROTOCOL: "grpc" }, undefined, "grpc"],
    [{ OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: "http://collector/traces" }, "http/protobuf", undefined],
    [
      { ...endpoint, OTEL_EXPORTER_OTLP_PROTOCOL: "grpc", OTEL_EXPORTER_OTLP_TRACES_PROTOCOL: "http/json" },
      "http/json",
      "grpc",
    ],
  ])("%j exports traces as %s and metrics as %s", (variables, traces, metrics) => {
    const plan = exportPlanOf(variables);
    expect([plan.traces, plan.metrics?.protocol]).toEqual([traces, metrics]);
  });

  test.each([
    ["OTEL_TRACES_EXPORTER", "zipkin"],
    ["OTEL_EXPORTER_OTLP_PROTOCOL", "udp"],
    ["OTEL_EXPORTER_OTLP_ENDPOINT", "collector:4318"],
    ["OTEL_METRIC_EXPORT_INTERVAL", "15s"],
  ])("%s=%s is refused by name", (name, value) => {
    expect(() => exportPlanOf({ ...endpoint, [name]: value })).toThrow(name);
  });
});
