/** Draws the picture of docs/eviction.md: `node dist/bench/hit-ratio/curves.js FOLDER > docs/eviction.svg`. */
import { defaultPolicies } from "../../src/eviction/registry.js";
import { escapeXml } from "../chart.js";
import { hitPercent, optimalHitPercent } from "./replay.js";
import { readTraces, type Trace } from "./traces.js";

/** Okabe and Ito's colours. The last is drawn on top. */
const STROKES = {
  optimal: 'stroke="#555" stroke-dasharray="4 3"',
  lru: 'stroke="#e69f00"',
  arc: 'stroke="#009e73"',
  s3fifo: 'stroke="#cc79a7"',
  tinylfu: 'stroke="#56b4e9"',
  adaptive: 'stroke="#002f6c" stroke-width="2.4"',
};
const COLUMNS = 3;
const CELL = { width: 320, height: 290 };
const PLOT = { left: 48, top: 34, width: 248, height: 210 };
const POINTS = 12;

function text(x: number, y: number, content: string, attributes = 'text-anchor="middle"'): string {
  return `<text x="${x.toFixed(1)}" y="${y.toFixed(1)}" ${attributes}>${escapeXml(content)}</text>`;
}

function panel(trace: Trace): string[] {
  const { width, height } = PLOT;
  const largest = Math.max(...trace.sizes);
  const sizes = Array.from({ length: POINTS }, (_, at) => Math.ceil((largest * (at + 1)) / POINTS));
  const curves = Object.keys(STROKES).map((name) =>
    sizes.map((size) =>
      name === "optimal"
        ? optimalHitPercent(trace, size)
        : hitPercent(defaultPolicies().get(name), trace, size),
    ),
  );
  const low = Math.floor(Math.min(...curves.flat()) / 10) * 10;
  const high = Math.floor(Math.max(...curves.flat()) / 10) * 10 + 10;
  const x = (size: number): number => (size / largest) * width;
  const y = (percent: number): number => ((high - percent) / (high - low)) * height;
  const levels = Array.from({ length: (high - low) / 10 + 1 }, (_, at) => low + 10 * at);
  const ticks = [0, 1, 2, 3, 4].map((quarter) => Math.round((largest * quarter) / 4));
  return [
    text(width / 2, -12, trace.name, 'text-anchor="middle" font-weight="bold" font-size="14"'),
    ...levels.map((level) => `<path d="M0 ${y(level).toFixed(1)}h${width}" stroke="#e4e4e4"/>`),
    ...levels.map((level) => text(-6, y(level) + 4, `${level}%`, 'text-anchor="end"')),
    ...ticks.map((size) => text(x(size), height + 17, size.toLocaleString("en-US"))),
    text(width / 2, height + 34, "entries"),
    ...Object.values(STROKES).map((stroke, index) => {
      const points = sizes.map((size, at) => `${x(size).toFixed(1)},${y(curves[index][at]).toFixed(1)}`);
      return `<polyline points="${points.join(" ")}" fill="none" ${stroke}/>`;
    }),
  ];
}

function legend(): string[] {
  return [
    text(20, 30, "Hit ratio by capacity", 'font-weight="bold" font-size="14"'),
    ...Object.entries(STROKES).flatMap(([name, stroke], at) => [
      `<path d="M20 ${56 + 24 * at}h36" ${stroke}/>`,
      text(66, 60 + 24 * at, name, 'font-size="13"'),
    ]),
  ];
}

if (process.argv.length !== 3) throw new Error("give one argument: a folder of traces");
const cells = [...readTraces(process.argv[2]).map(panel), legend()].map((shapes, at) => {
  const left = (at % COLUMNS) * CELL.width + PLOT.left;
  const top = Math.floor(at / COLUMNS) * CELL.height + PLOT.top;
  return `<g transform="translate(${left} ${top})">\n${shapes.join("\n")}\n</g>`;
});
const [width, height] = [COLUMNS * CELL.width, Math.ceil(cells.length / COLUMNS) * CELL.height];
console.log(
  [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" role="img" font-family="sans-serif" font-size="11" stroke-width="1.3">`,
    "<title>Hit ratio by capacity, for five eviction policies and the optimum</title>",
    `<rect width="${width}" height="${height}" fill="#fff"/>`,
    ...cells,
    "</svg>",
  ].join("\n"),
);
