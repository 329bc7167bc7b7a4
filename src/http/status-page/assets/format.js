/** @typedef {(value: number) => string} Format */

const SIGNIFICANT = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

/** @type {Format} */
export const count = (value) => value.toLocaleString("en");

/** @type {Format} */
export const rate = (value) => `${COMPACT.format(value < 100 ? Math.round(value) : value)}/s`;

/** @type {Format} */
export const percent = (share) => `${(share * 100).toFixed(1)}%`;

/** @type {Format} */
export function size(bytes) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB"];
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), units.length - 1);
  return `${SIGNIFICANT.format(bytes / 1024 ** power)} ${units[power]}`;
}

/** @type {[unit: string, ms: number][]} */
const TIME_UNITS = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["min", 60_000],
  ["s", 1_000],
  ["ms", 1],
];

/** @type {Format} */
export function duration(ms) {
  const [unit, unitMs] = TIME_UNITS.find(([, unitMs]) => ms >= unitMs) ?? ["µs", 0.001];
  return `${SIGNIFICANT.format(ms / unitMs)} ${unit}`;
}

/** @type {Format} */
export const time = (ms) => `${new Date(ms).toISOString().replace(/T(.*)\..*/, " $1")} UTC`;
