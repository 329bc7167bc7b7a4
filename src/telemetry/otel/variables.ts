import { CacheError } from "../../model/errors.js";

export type Variables = Readonly<Record<string, string | undefined>>;

const PROTOCOLS = ["http/protobuf", "http/json", "grpc"] as const;
export type Protocol = (typeof PROTOCOLS)[number];

/** A signal that is off has no entry. The exporters read endpoints, headers and the rest themselves. */
export interface ExportPlan {
  traces: Protocol | undefined;
  metrics: { protocol: Protocol; intervalMs: number } | undefined;
}

const DEFAULT_METRIC_INTERVAL_MS = 60_000;

/** Unlike the SDK's own default, a signal is off until a variable names its endpoint or its exporter. */
export function exportPlanOf(variables: Variables): ExportPlan {
  if (variables.OTEL_SDK_DISABLED?.trim().toLowerCase() === "true")
    return { traces: undefined, metrics: undefined };
  const protocol = protocolOf(variables, "METRICS");
  return {
    traces: protocolOf(variables, "TRACES"),
    metrics: protocol && { protocol, intervalMs: metricIntervalOf(variables) },
  };
}

function protocolOf(variables: Variables, signal: "TRACES" | "METRICS"): Protocol | undefined {
  const nameOf = (setting: string): string | undefined =>
    [`OTEL_EXPORTER_OTLP_${signal}_${setting}`, `OTEL_EXPORTER_OTLP_${setting}`].find((name) =>
      variables[name]?.trim(),
    );
  const exporter = choose(variables, `OTEL_${signal}_EXPORTER`, ["otlp", "none"]);
  const endpoint = nameOf("ENDPOINT");
  if (exporter === "none" || (exporter === undefined && endpoint === undefined)) return undefined;
  const protocol = choose(variables, nameOf("PROTOCOL") ?? "", PROTOCOLS) ?? "http/protobuf";
  // The HTTP exporters would fall back to localhost. The value is not repeated, as it may hold a password.
  if (endpoint !== undefined && protocol !== "grpc" && !isHttpUrl(variables[endpoint]!.trim())) {
    throw new CacheError("BAD_REQUEST", `${endpoint} is not a URL; write it like http://collector:4318`);
  }
  return protocol;
}

function isHttpUrl(text: string): boolean {
  return /^https?:\/\//i.test(text) && URL.canParse(text);
}

function choose<Choice extends string>(
  variables: Variables,
  name: string,
  choices: readonly Choice[],
): Choice | undefined {
  const given = variables[name]?.trim();
  if (!given) return undefined;
  const choice = choices.find((known) => known === given.toLowerCase());
  if (choice !== undefined) return choice;
  throw new CacheError(
    "BAD_REQUEST",
    `${name}: ${JSON.stringify(given)} is not one of ${choices.join(", ")}`,
  );
}

function metricIntervalOf({ OTEL_METRIC_EXPORT_INTERVAL: given }: Variables): number {
  const intervalMs = given?.trim() ? Number(given) : DEFAULT_METRIC_INTERVAL_MS;
  if (intervalMs >= 1 && intervalMs < 2 ** 31) return intervalMs;
  throw new CacheError(
    "BAD_REQUEST",
    `OTEL_METRIC_EXPORT_INTERVAL: ${JSON.stringify(given)} is not a number of milliseconds; write it like 15000`,
  );
}
