import { LATENCY_BOUNDS_MS, type LatencyHistogram } from "../model/latency-histogram.js";
import { exportedName, type Family, type Series } from "./family.js";

export const PROMETHEUS_CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8";

function prometheusName({ name, kind }: Pick<Family, "name" | "kind">): string {
  const { stem, unit } = exportedName(name);
  return `hypercache_${stem}${unit === "s" ? "_seconds" : ""}${kind === "counter" ? "_total" : ""}`;
}

export function toPrometheusText(families: Family[]): string {
  return families.flatMap(familyLines).join("\n") + "\n";
}

function familyLines(family: Family): string[] {
  const name = prometheusName(family);
  const { divisor } = exportedName(family.name);
  const samples =
    family.kind === "histogram"
      ? family.series.flatMap((series) => histogramLines(name, series, divisor))
      : family.series.map(({ labels, value }) => sample(name, labels, value / divisor));
  return [`# HELP ${name} ${family.help}`, `# TYPE ${name} ${family.kind}`, ...samples];
}

function histogramLines(
  name: string,
  { labels, value }: Series<LatencyHistogram>,
  divisor: number,
): string[] {
  const { count, sumMs, counts } = value.totals();
  let upToHere = 0;
  const buckets = counts.map((inBucket, bucket) => {
    const le = bucket < LATENCY_BOUNDS_MS.length ? String(LATENCY_BOUNDS_MS[bucket] / divisor) : "+Inf";
    return sample(`${name}_bucket`, { ...labels, le }, (upToHere += inBucket));
  });
  return [...buckets, sample(`${name}_sum`, labels, sumMs / divisor), sample(`${name}_count`, labels, count)];
}

function sample(name: string, labels: Record<string, string>, value: number): string {
  const pairs = Object.entries(labels).map(([label, text]) => `${label}="${escape(text)}"`);
  return pairs.length === 0 ? `${name} ${value}` : `${name}{${pairs.join(",")}} ${value}`;
}

function escape(text: string): string {
  return text.replace(/[\\"\n]/g, (character) => (character === "\n" ? "\\n" : `\\${character}`));
}
