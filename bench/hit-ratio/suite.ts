import { DEFAULT_POLICY, defaultPolicies, POLICY_NAMES } from "../../src/eviction/registry.js";
import { figureOf, type Row, type Suite } from "../suite.js";
import { hitPercent, optimalHitPercent } from "./replay.js";
import { syntheticTraces } from "./synthetic.js";
import { readTraces, type Trace } from "./traces.js";
import { cacheHitPercent, randomMixes, type Workload, writeFirstWorkloads } from "./write-first.js";

/** Without expiry, `ttl` is `lru`. */
const POLICIES = [
  DEFAULT_POLICY,
  ...POLICY_NAMES.filter((name) => name !== DEFAULT_POLICY && name !== "ttl"),
];
const COLUMNS = ["optimal", ...POLICIES];
const CONTENDERS = [DEFAULT_POLICY, "arc", "s3fifo", "tinylfu", "sieve"];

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
  const means = COLUMNS.map((_, at) => meanOf(points.map(({ percents }) => percents[at])));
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

/** Prints, for each kind of workload, LRU's mean and each policy's mean and worst difference from it. */
function measureBesideLru(title: string, workloads: Iterable<Workload>): Row {
  const byName = new Map<string, { lru: number; gains: number[] }[]>();
  for (const workload of workloads) {
    const lru = cacheHitPercent("lru", workload);
    const gains = CONTENDERS.map((name) => cacheHitPercent(name, workload) - lru);
    byName.set(workload.name, [...(byName.get(workload.name) ?? []), { lru, gains }]);
  }
  const lines = [...byName].map(([name, runs]) => [
    name,
    meanOf(runs.map(({ lru }) => lru)).toFixed(1),
    ...CONTENDERS.map((_, at) => {
      const gains = runs.map((run) => run.gains[at]);
      return `${meanOf(gains).toFixed(1)} (${Math.min(...gains).toFixed(1)})`;
    }),
  ]);
  printColumns([[title, "lru", ...CONTENDERS], ...lines]);
  const worst = Math.min(...[...byName.values()].flat().map(({ gains }) => gains[0]));
  return {
    title: `${title}: worst difference from lru`,
    unit: "points",
    better: "higher",
    figures: [figureOf(DEFAULT_POLICY, [worst])],
  };
}

function* writtenFirst(): Generator<Workload> {
  for (const capacity of [10, 100, 1_000]) yield* writeFirstWorkloads(capacity, false);
  yield* writeFirstWorkloads(1_000, true);
  yield* randomMixes(0, 200, 3_000);
}

function meanOf(values: number[]): number {
  return values.reduce((sum, value) => sum + value) / values.length;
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
  description:
    "each policy on patterns, on entries that are written first, and on the folder HYPERCACHE_TRACES",
  run() {
    const folder = process.env.HYPERCACHE_TRACES;
    const recorded = folder ? [measure("Traces", readTraces(folder))] : [];
    return Promise.resolve([
      ...recorded,
      measure("Patterns", syntheticTraces()),
      measureBesideLru("Written first", writtenFirst()),
    ]);
  },
};
