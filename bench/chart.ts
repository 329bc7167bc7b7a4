import { type Row, ratioOf } from "./suite.js";

const WIDTH = 900;
const LABEL_WIDTH = 470;
const BAR_SPACE = 370;
const ROW_HEIGHT = 26;
const TOP = 44;

export function escapeXml(text: string): string {
  return text.replace(/[<>&"]/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** A bar for each comparison that has a target, turned so that longer is always better. */
export function drawChart(rows: Row[]): string {
  const bars = rows.flatMap((row) => {
    const ratio = ratioOf(row);
    if (ratio === undefined || (row.must ?? row.aim) === undefined) return [];
    const label = `${row.title}, against ${row.figures[1].contender}`;
    return { label, advantage: row.better === "higher" ? ratio : 1 / ratio };
  });
  const unit = BAR_SPACE / Math.max(1.5, ...bars.map((bar) => bar.advantage));
  const height = TOP + bars.length * ROW_HEIGHT + 12;
  const parity = (LABEL_WIDTH + unit).toFixed(1);
  const shapes = bars.map(({ label, advantage }, index) => {
    const y = TOP + index * ROW_HEIGHT;
    const length = Math.round(advantage * unit);
    const fill = advantage >= 1 ? "#1f77b4" : "#d9822b";
    return [
      `<text x="${LABEL_WIDTH - 10}" y="${y + 14}" text-anchor="end">${escapeXml(label)}</text>`,
      `<rect x="${LABEL_WIDTH}" y="${y}" width="${length}" height="18" fill="${fill}"/>`,
      `<text x="${LABEL_WIDTH + length + 6}" y="${y + 14}">${advantage.toFixed(2)}×</text>`,
    ].join("");
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" role="img" font-family="sans-serif" font-size="12">`,
    `<title>Ratios of medians; longer is better</title>`,
    `<rect width="${WIDTH}" height="${height}" fill="#fff"/>`,
    `<text x="12" y="22" font-weight="bold">Ratios of medians; longer is better</text>`,
    `<text x="${parity}" y="${TOP - 12}" text-anchor="middle">level</text>`,
    `<path d="M${parity} ${TOP - 8}V${height - 10}" stroke="#777" stroke-dasharray="3 3"/>`,
    ...shapes,
    "</svg>\n",
  ].join("\n");
}
