import { DEFAULT_POLICY, defaultPolicies, POLICY_NAMES } from "../../src/eviction/registry.js";
import { figureOf, type Row, type Suite } from "../suite.js";
import { hitPercent, optimalHitPercent } from "./replay.js";
import { syntheticTraces } from "./synthetic.js";
import { readTraces, type Trace } from "./traces.js";

/** Without expiry, `ttl` is `lru`. */
const POLICIES = [
  DEFAULT_POLICY,
  ...POLICY_NAMES.filter((name) => name !== DEFAULT_POLICY && name !== "ttl"),
];
const COLUMNS = ["optimal", ...POLICIES];

/** Prints every policy at every point, and returns the means that the report keeps. */
function measure(title: string, traces: Trace[]): Row {
  const registry = defaultPolicies();
  const points = traces.flatMap((trace) =>
    trace.sizes.map((size) => ({
      label: [trace.name, String(size)],
      percents: [
        optimalHitPercent(trace, size),
        ...POLICIES.map((name) => hitPercent(registry.get(name), trace, size)),
      ],
    })),
  );
  const means = COLUMNS.map((_, at) => points.reduce((sum, p) => sum + p.percents[at], 0) / points.length);
  const lines = [...points, { label: ["mean", ""], percents: means }].map(({ label, percents }) => [
    ...label,
    ...percents.map((percent) => percent.toFixed(2)),
  ]);
  printColumns([[title, "Entries", ...COLUMNS], ...lines]);
  return {
    title: `${title}: mean hit ratio`,
    unit: "%",
    better: "higher",
    figures: [DEFAULT_POLICY, "lru", "optimal"].map((name) => figureOf(name, [means[COLUMNS.indexOf(name)]])),
  };
}

function printColumns(lines: string[][]): void {
  const widths = lines[0].map((_, at) => Math.max(...lines.map((line) => line[at].length)));
  for (const [label, ...cells] of lines) {
    console.log(label.padEnd(widths[0]), ...cells.map((cell, at) => cell.padStart(widths[at + 1] + 1)));
  }
  console.log();
}

export const hitRatio: Suite = {
  name: "hit-ratio",
  description: "each policy beside the optimum, on patterns and on the folder HYPERCACHE_TRACES",
  run() {
    const folder = process.env.HYPERCACHE_TRACES;
    const recorded = folder ? [measure("Traces", readTraces(folder))] : [];
    return Promise.resolve([...recorded, measure("Patterns", syntheticTraces())]);
  },
};
