import { CacheError } from "./errors.js";

type Units = readonly (readonly [name: string, factor: number])[];

const DURATION_UNITS: Units = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["m", 60_000],
  ["s", 1_000],
  ["ms", 1],
];
const MS_PER_UNIT = new Map([...DURATION_UNITS, ["us", 1e-3], ["µs", 1e-3], ["ns", 1e-6]]);

const BINARY_UNITS: Units = ["KiB", "MiB", "GiB", "TiB"].map((name, at) => [name, 1024 ** (at + 1)]);
const DECIMAL_UNITS: Units = ["KB", "MB", "GB", "TB"].map((name, at) => [name, 1000 ** (at + 1)]);
const SIZE_UNITS: Units = [["B", 1] as const, ...BINARY_UNITS, ...DECIMAL_UNITS].sort((a, b) => b[1] - a[1]);
const BYTES_PER_UNIT = new Map(SIZE_UNITS.map(([name, factor]) => [name.toLowerCase(), factor]));

const MAX_TEXT_LENGTH = 64;
const DURATION_PART = /(\d+(?:\.\d+)?|\.\d+)([a-zµ]+)/gy;
const SIZE = /^(\d+(?:\.\d+)?|\.\d+) ?([a-z]*)$/i;

/** Reads `250ms`, `1.5s` or `1h30m`. Only `0` may go without a unit. A fraction of a millisecond rounds up. */
export function parseDurationMs(text: string): number {
  const trimmed = bounded(text);
  if (trimmed === "0") return 0;
  let totalMs = 0;
  let readLength = 0;
  for (const [part, amount, unit] of trimmed.matchAll(DURATION_PART)) {
    totalMs += scale(amount, MS_PER_UNIT.get(unit) ?? NaN);
    readLength += part.length;
  }
  if (readLength === 0 || readLength < trimmed.length || Number.isNaN(totalMs)) {
    throw refusal(text, "is not a duration; write it like 250ms, 30s or 1h30m");
  }
  if (totalMs > Number.MAX_SAFE_INTEGER) throw refusal(text, "is too long a duration");
  return Math.ceil(totalMs);
}

/** Reads `4096`, `512MiB` (powers of 1,024) or `1GB` (powers of 1,000), in any letter case. A fraction of a byte rounds up. */
export function parseSizeBytes(text: string): number {
  const match = SIZE.exec(bounded(text));
  const factor = match === null ? undefined : BYTES_PER_UNIT.get(match[2].toLowerCase() || "b");
  if (match === null || factor === undefined)
    throw refusal(text, "is not a size; write it like 2GiB or 512MB");
  const bytes = Math.ceil(scale(match[1], factor));
  if (bytes > Number.MAX_SAFE_INTEGER) throw refusal(text, "is too large a size");
  return bytes;
}

/** Exact to the millisecond, so that `parseDurationMs` reads it back: `1h30m`, `1s500ms`, `0s`. */
export function formatDuration(durationMs: number): string {
  let restMs = Math.ceil(durationMs);
  let text = "";
  for (const [name, factor] of DURATION_UNITS) {
    if (restMs < factor) continue;
    text += `${(restMs - (restMs % factor)) / factor}${name}`;
    restMs %= factor;
  }
  return text || "0s";
}

/** Exact, so that `parseSizeBytes` reads it back: `256MiB`, `1GB`, `1234B`. */
export function formatSize(bytes: number): string {
  const [name, factor] = SIZE_UNITS.find(([, unit]) => bytes >= unit && bytes % unit === 0) ?? ["B", 1];
  return `${bytes / factor}${name}`;
}

/** Rounded for people to read: `1.5 MiB`. */
export function formatSizeRounded(bytes: number): string {
  const unit = BINARY_UNITS.findLast(([, factor]) => bytes >= factor);
  return unit === undefined ? `${Math.round(bytes)} B` : `${(bytes / unit[1]).toFixed(1)} ${unit[0]}`;
}

/** Multiplies before it divides: 1.1 * 1000 is not 1100 in binary, and would round up to 1101. */
function scale(amount: string, factor: number): number {
  const [whole, fraction = ""] = amount.split(".");
  return (Number(whole + fraction) * factor) / 10 ** fraction.length;
}

/** Empty, which no parser accepts, for what is not a short text. */
function bounded(text: unknown): string {
  return typeof text === "string" && text.length <= MAX_TEXT_LENGTH ? text.trim() : "";
}

function refusal(text: unknown, problem: string): CacheError {
  return new CacheError(
    "BAD_REQUEST",
    `${JSON.stringify(String(text).slice(0, MAX_TEXT_LENGTH))} ${problem}`,
  );
}
