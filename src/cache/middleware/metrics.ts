import { LATENCY_BOUNDS_MS } from "../../model/latency-histogram.js";
import { checkFunction, checkNames } from "../../model/option-checks.js";
import type { Middleware } from "./middleware.js";
import { observe } from "./observe.js";
import { endAttributes, startAttributes, type TelemetryAttributes } from "./telemetry-attributes.js";

/** The part of OpenTelemetry's `Meter` that is used, so that the client need not depend on it. */
export interface MeterLike {
  createHistogram: (
    name: string,
    options: { description: string; unit: string; advice: { explicitBucketBoundaries: number[] } },
  ) => { record(value: number, attributes: TelemetryAttributes): void };
}

export interface MetricsOptions {
  /** Such as `metrics.getMeter("hypercache")`. */
  meter: MeterLike;
}

/** Records `db.client.operation.duration`. Its counts by status give the hit and error rates. */
export function metricsMiddleware(options: MetricsOptions): Middleware {
  checkNames("metrics option", options, ["meter"]);
  const { meter } = options;
  checkFunction("meter.createHistogram", meter?.createHistogram);
  const duration = meter.createHistogram("db.client.operation.duration", {
    description: "Duration of cache calls.",
    unit: "s",
    advice: { explicitBucketBoundaries: LATENCY_BOUNDS_MS.map((ms) => ms / 1000) },
  });
  return observe((call) => (end) => {
    duration.record(end.durationMs / 1000, { ...startAttributes(call), ...endAttributes(end) });
  });
}
