import type { LatencyHistogram } from "../model/latency-histogram.js";
import type { MetricDefinition, MetricDefinitions } from "../model/metrics.js";

export interface Series<Value> {
  /** Each label has few values, none of which a caller chooses. */
  labels: Record<string, string>;
  value: Value;
}

/** One metric at one moment. Prometheus text, OTLP and JSON are each a rendering of a list of these. */
export type Family = { name: string; help: string } & (
  | { kind: MetricDefinition["kind"]; series: Series<number>[] }
  | { kind: "histogram"; series: Series<LatencyHistogram>[] }
);

export function unlabelled<Value>(value: Value): Series<Value>[] {
  return [{ labels: {}, value }];
}

export function familiesOf(definitions: MetricDefinitions, values: Record<string, number>): Family[] {
  return Object.entries(definitions).map(([name, definition]) => ({
    name,
    ...definition,
    series: unlabelled(values[name]),
  }));
}

export interface ExportedName {
  /** In snake case, without the unit of time. */
  stem: string;
  /** As OpenTelemetry writes it. */
  unit: "s" | "By" | "";
  /** A value is divided by this. */
  divisor: number;
}

/** Inside and in JSON, time is in milliseconds. Prometheus and OpenTelemetry both want seconds. */
export function exportedName(name: string): ExportedName {
  const snake = name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
  if (snake.endsWith("_ms")) return { stem: snake.slice(0, -"_ms".length), unit: "s", divisor: 1_000 };
  return { stem: snake, unit: snake.endsWith("bytes") ? "By" : "", divisor: 1 };
}
