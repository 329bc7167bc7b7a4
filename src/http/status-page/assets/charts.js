import { byId, html, show, svg } from "./dom.js";
import * as format from "./format.js";

/** @import { Stats } from "./api.js" */
/** @typedef {ReturnType<typeof pointBetween>} Point */

/**
 * @typedef {object} Chart
 * @property {string} title
 * @property {[figure: keyof Point, label: string, color: string][]} lines The first is the headline.
 * @property {format.Format} format
 * @property {(stats: Stats) => string} [note]
 * @property {(stats: Stats) => number} [top] Left out or 0, the scale follows the figures.
 */

/** A chart spreads what it has over its width, from the first few seconds up to two minutes. */
const POINTS = { fewest: 10, most: 120 };
/** The bucket above the last bound is named after the slowest operation, which changes. */
const LAST_BOUND_MS = 5_000;
const [WIDTH, HEIGHT] = [300, 100];

/** @type {Chart[]} */
const CHARTS = [
  {
    title: "Requests",
    lines: [
      ["requests", "all", "color-0"],
      ["writes", "writes", "color-1"],
      ["errors", "errors", "bad"],
    ],
    format: format.rate,
  },
  {
    title: "Hit ratio",
    lines: [["hitRatio", "hits", "color-1"]],
    format: format.percent,
    note: ({ hits, misses }) => `${format.count(hits)} hits, ${format.count(misses)} misses`,
    top: () => 1,
  },
  {
    title: "Memory",
    lines: [["bytes", "used", "color-3"]],
    format: format.size,
    note: ({ entries, evictions }) => `${format.count(entries)} entries, ${format.count(evictions)} evicted`,
    top: ({ maxBytes }) => maxBytes,
  },
  {
    title: "Latency, median",
    lines: [
      ["p50Ms", "median", "color-2"],
      ["p99Ms", "99th percentile", "color-4"],
    ],
    format: format.duration,
  },
];

/** @type {Point[]} */
const history = [];
/** @type {Stats | undefined} */
let previous;

/** @param {Stats} stats */
export function showCharts(stats) {
  // A node that has restarted counts from zero again.
  const hasRestarted = previous !== undefined && stats.uptimeMs <= previous.uptimeMs;
  if (hasRestarted) history.length = 0;
  history.push(pointBetween(hasRestarted ? stats : (previous ?? stats), stats));
  if (history.length > POINTS.most) history.shift();
  previous = stats;
  show(
    byId("charts"),
    CHARTS.map((chart) => card(chart, stats)),
  );
}

/** @param {Record<string, number> | number[]} counts */
const sum = (counts) => Object.values(counts).reduce((total, count) => total + count, 0);

/**
 * A figure that nothing was measured for is NaN, and leaves a gap.
 * @param {Stats} before
 * @param {Stats} after
 */
function pointBetween(before, after) {
  const growth = (/** @type {(stats: Stats) => number} */ read) => read(after) - read(before);
  const seconds = growth((stats) => stats.uptimeMs) / 1_000;
  const latencies = bucketsBetween(before, after);
  return {
    requests: growth(({ requests }) => sum(requests)) / seconds,
    writes: growth(({ requests }) => sum(requests) - requests.get - requests.scan) / seconds,
    errors: growth(({ requestErrors }) => sum(Object.values(requestErrors).map(sum))) / seconds,
    hitRatio: growth(({ hits }) => hits) / growth(({ hits, misses }) => hits + misses),
    bytes: after.bytes,
    p50Ms: percentile(latencies, 0.5),
    p99Ms: percentile(latencies, 0.99),
  };
}

/**
 * The operations on single keys that ended in between, by the upper bound of their bucket.
 * @param {Stats} before
 * @param {Stats} after
 */
function bucketsBetween(before, after) {
  /** @type {Map<number, number>} */
  const counts = new Map();
  for (const [stats, sign] of /** @type {const} */ ([
    [after, 1],
    [before, -1],
  ])) {
    for (const [operation, { buckets }] of Object.entries(stats.requestDurationMs)) {
      if (operation === "scan" || operation === "clear") continue;
      for (const { upToMs, count } of buckets) {
        const bound = Math.min(upToMs, LAST_BOUND_MS);
        counts.set(bound, (counts.get(bound) ?? 0) + sign * count);
      }
    }
  }
  return [...counts].sort(([a], [b]) => a - b);
}

/**
 * Interpolated within its bucket. Bounds go 1, 2.5, 5, 10.
 * @param {[number, number][]} buckets
 * @param {number} share
 */
function percentile(buckets, share) {
  let rank = share * buckets.reduce((total, [, count]) => total + count, 0);
  for (const [upToMs, count] of buckets) {
    const fromMs = upToMs / (upToMs.toExponential().startsWith("2.5") ? 2.5 : 2);
    if (count > 0 && rank <= count) return fromMs + ((upToMs - fromMs) * rank) / count;
    rank -= count;
  }
  return NaN;
}

/**
 * @param {Chart} chart
 * @param {Stats} stats
 */
function card(chart, stats) {
  const latest = (/** @type {keyof Point} */ figure) => {
    const value = history[history.length - 1][figure];
    return Number.isNaN(value) ? "–" : chart.format(value);
  };
  const highest = Math.max(
    0,
    ...chart.lines.flatMap(([figure]) => history.map((point) => point[figure] || 0)),
  );
  const top = chart.top?.(stats) || roundUp(highest);
  const [[headline], ...others] = chart.lines;
  return html(
    "article",
    { class: "card chart", "aria-label": chart.title },
    html("h2", {}, chart.title),
    html("strong", {}, latest(headline)),
    html(
      "p",
      { class: "muted" },
      chart.note?.(stats) ?? "",
      ...others.map(([figure, label, color]) =>
        html("span", {}, html("i", { class: color }), `${label} ${latest(figure)}`),
      ),
    ),
    html("small", {}, chart.format(top)),
    svg(
      "svg",
      { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", "aria-hidden": "true" },
      ...chart.lines.map(([figure, , color], index) => plot(figure, top, color, index === 0)),
    ),
  );
}

/**
 * To 1, 2 or 5 times a power of ten.
 * @param {number} value
 */
function roundUp(value) {
  if (value === 0) return 1;
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([1, 2, 5].find((step) => step * power >= value) ?? 10);
}

/**
 * @param {keyof Point} figure
 * @param {number} top
 * @param {string} color
 * @param {boolean} isFilled
 */
function plot(figure, top, color, isFilled) {
  /** @type {[x: number, y: number][][]} */
  const runs = [[]];
  const slots = Math.max(history.length, POINTS.fewest);
  history.forEach((point, index) => {
    const x = (WIDTH * (slots - history.length + index)) / (slots - 1);
    if (Number.isNaN(point[figure])) runs.push([]);
    else runs[runs.length - 1].push([x, HEIGHT * (1 - Math.min(point[figure] / top, 1))]);
  });
  const shapes = runs
    .filter((run) => run.length > 0)
    .flatMap((run) => {
      const line = `M${run[0]}L${run.join(" ")}`;
      const area = `${line}V${HEIGHT}H${run[0][0]}Z`;
      return [
        ...(isFilled ? [svg("path", { class: "area", d: area })] : []),
        svg("path", { class: "line", d: line }),
      ];
    });
  return svg("g", { class: color }, ...shapes);
}
