import { type HrTime, ValueType } from "@opentelemetry/api";
import { hrTime, millisToHrTime } from "@opentelemetry/core";
import type { Resource } from "@opentelemetry/resources";
import {
  AggregationTemporality,
  type DataPoint,
  DataPointType,
  MeterProvider,
  type MetricData,
  type MetricProducer,
  PeriodicExportingMetricReader,
  type PushMetricExporter,
} from "@opentelemetry/sdk-metrics";
import { LATENCY_BOUNDS_MS } from "../../model/latency-histogram.js";
import { exportedName, type Family } from "../family.js";
import type { Protocol } from "./variables.js";

const EXPORTERS: Record<Protocol, () => Promise<{ OTLPMetricExporter: new () => PushMetricExporter }>> = {
  "http/protobuf": () => import("@opentelemetry/exporter-metrics-otlp-proto"),
  "http/json": () => import("@opentelemetry/exporter-metrics-otlp-http"),
  grpc: () => import("@opentelemetry/exporter-metrics-otlp-grpc"),
};

/** The SDK is handed finished figures, so that none of its instruments sits on a request's path. */
export async function exportMetrics(
  { protocol, intervalMs }: { protocol: Protocol; intervalMs: number },
  resource: Resource,
  collect: () => Promise<Family[]>,
): Promise<MeterProvider> {
  const { OTLPMetricExporter } = await EXPORTERS[protocol]();
  const startTime = millisToHrTime(performance.timeOrigin);
  const producer: MetricProducer = {
    async collect() {
      const families = (await collect()).filter(({ series }) => series.length > 0);
      const period = { startTime, endTime: hrTime() };
      const metrics = families.map((family) => toMetricData(family, period));
      return {
        resourceMetrics: { resource, scopeMetrics: [{ scope: { name: "hypercache" }, metrics }] },
        errors: [],
      };
    },
  };
  const reader = new PeriodicExportingMetricReader({
    exporter: new OTLPMetricExporter(),
    exportIntervalMillis: intervalMs,
    metricProducers: [producer],
  });
  return new MeterProvider({ resource, readers: [reader] });
}

function toMetricData(family: Family, period: { startTime: HrTime; endTime: HrTime }): MetricData {
  const { stem, unit, divisor } = exportedName(family.name);
  const common = {
    descriptor: { name: `hypercache.${stem}`, description: family.help, unit, valueType: ValueType.DOUBLE },
    aggregationTemporality: AggregationTemporality.CUMULATIVE,
  };
  const point = <Value>(attributes: Record<string, string>, value: Value): DataPoint<Value> => ({
    ...period,
    attributes,
    value,
  });
  if (family.kind === "histogram") {
    const boundaries = LATENCY_BOUNDS_MS.map((boundMs) => boundMs / divisor);
    const dataPoints = family.series.map(({ labels, value }) => {
      const { count, sumMs, counts } = value.totals();
      return point(labels, { count, sum: sumMs / divisor, buckets: { boundaries, counts } });
    });
    return { ...common, dataPointType: DataPointType.HISTOGRAM, dataPoints };
  }
  const dataPoints = family.series.map(({ labels, value }) => point(labels, value / divisor));
  return family.kind === "counter"
    ? { ...common, dataPointType: DataPointType.SUM, isMonotonic: true, dataPoints }
    : { ...common, dataPointType: DataPointType.GAUGE, dataPoints };
}
