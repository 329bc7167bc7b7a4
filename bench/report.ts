import { type Figure, type Row, ratioOf, verdictOf } from "./suite.js";

function formatNumber(value: number): string {
  return value.toLocaleString("en-US", { maximumSignificantDigits: 4 });
}

function formatFigure({ contender, median, samples }: Figure): string {
  const [low, high] = [Math.min(...samples), Math.max(...samples)].map(formatNumber);
  return `${contender} ${formatNumber(median)}${low === high ? "" : ` (${low}–${high})`}`;
}

function formatTarget(row: Row): string {
  const sign = row.better === "higher" ? "≥" : "≤";
  return (["must", "aim"] as const)
    .flatMap((kind) => (row[kind] === undefined ? [] : `${kind} ${sign} ${row[kind]}`))
    .join(", ");
}

/** A Markdown table that is also readable on a terminal. */
export function formatTable(rows: Row[]): string {
  const lines = [
    ["Measure", "Median (lowest–highest)", "Against", "Ratio", "Target", "Verdict"],
    ...rows.map((row) => [
      `${row.title}, ${row.unit}`,
      formatFigure(row.figures[0]),
      row.figures.slice(1).map(formatFigure).join("; "),
      ratioOf(row)?.toFixed(2) ?? "",
      formatTarget(row),
      verdictOf(row),
    ]),
  ];
  const columns = [...lines[0].keys()]
    .filter((column) => lines.slice(1).some((line) => line[column] !== ""))
    .map((column) => ({ column, width: Math.max(...lines.map((line) => line[column].length)) }));
  const text = lines.map((line) => columns.map(({ column, width }) => line[column].padEnd(width)));
  text.splice(
    1,
    0,
    columns.map(({ width }) => "-".repeat(width)),
  );
  return text.map((cells) => `| ${cells.join(" | ")} |`).join("\n");
}
