/** One figure. Its declaration is the source of the Prometheus, OTLP and JSON forms alike. */
export interface MetricDefinition {
  kind: "counter" | "gauge";
  help: string;
}

/** By name, in camel case and with the unit, such as `hintBytes`. */
export type MetricDefinitions = Record<string, MetricDefinition>;

export type MetricValues<D extends MetricDefinitions> = Record<keyof D, number>;

export function counter(help: string): MetricDefinition {
  return { kind: "counter", help };
}

export function gauge(help: string): MetricDefinition {
  return { kind: "gauge", help };
}

export function zeroValues<D extends MetricDefinitions>(definitions: D): MetricValues<D> {
  return Object.fromEntries(Object.keys(definitions).map((name) => [name, 0])) as MetricValues<D>;
}
