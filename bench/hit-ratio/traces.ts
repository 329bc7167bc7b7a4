import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";

/** Keys are renumbered from 0, in the order of their first request. */
export interface Trace {
  name: string;
  requests: Int32Array;
  keyCount: number;
  /** The capacities, in entries, at which it is reported. */
  sizes: number[];
}

const TRACE_FILE = /\.(txt|trc|trace|log)(\.gz)?$/;

/** The sizes that docs/eviction.md uses. Any other trace gets shares of its number of keys. */
const USUAL_SIZES = new Map([
  ["oltp", [1_000, 5_000, 15_000]],
  ["web07", [300, 1_200, 3_000]],
  ["sprite", [200, 600, 1_000]],
  ["multi2", [600, 1_800, 3_000]],
  ["glimpse", [500, 1_000, 1_500]],
]);
const SHARES_OF_KEYS = [0.01, 0.05, 0.2];

export function traceOf(name: string, keys: readonly unknown[], sizes?: number[]): Trace {
  const numbers = new Map<unknown, number>();
  const requests = new Int32Array(keys.length);
  keys.forEach((key, at) => {
    requests[at] = numbers.get(key) ?? numbers.set(key, numbers.size).size - 1;
  });
  sizes ??= SHARES_OF_KEYS.map((share) => Math.ceil(share * numbers.size));
  return { name, requests, keyCount: numbers.size, sizes };
}

/** Each `*.txt`, `*.trc`, `*.trace` or `*.log` in the folder, gzipped or not, holds one key a line. */
export function readTraces(folder: string): Trace[] {
  const files = readdirSync(folder).filter((file) => TRACE_FILE.test(file));
  if (files.length === 0) throw new Error(`${folder} holds no file whose name matches ${TRACE_FILE}`);
  return files.sort().map((file) => {
    const bytes = readFileSync(join(folder, file));
    const keys = (file.endsWith(".gz") ? gunzipSync(bytes) : bytes).toString("latin1").match(/[^\r\n]+/g);
    if (keys === null) throw new Error(`${file} holds no keys`);
    const name = file.replace(TRACE_FILE, "");
    return traceOf(name, keys, USUAL_SIZES.get(name));
  });
}
