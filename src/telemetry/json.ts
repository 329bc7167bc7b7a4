import type { LatencyHistogram } from "../model/latency-histogram.js";
import type { Family, Series } from "./family.js";

type Tree = { [label: string]: unknown };

/** Each label is a level of nesting: `{ requestErrors: { get: { UNAVAILABLE: 2 } } }`. */
export function toJson(families: Family[]): Record<string, unknown> {
  return Object.fromEntries(families.map(({ name, series }) => [name, nest(series)]));
}

function nest(series: Series<number | LatencyHistogram>[]): unknown {
  const root: Tree = {};
  for (const { labels, value } of series) {
    const figure = typeof value === "number" ? value : { count: value.totals().count, ...value.summary() };
    const path = Object.values(labels);
    const leaf = path.pop();
    if (leaf === undefined) return figure;
    path.reduce((tree, step) => (tree[step] ??= {}) as Tree, root)[leaf] = figure;
  }
  return root;
}
