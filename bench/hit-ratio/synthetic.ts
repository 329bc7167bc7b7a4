import { type Trace, traceOf } from "./traces.js";

const LENGTH = 100_000;
const SIZES = [1_000];

/** Mulberry32. */
export function seededRandom(seed: number): () => number {
  return () => {
    seed = (seed + 0x6d2b79f5) | 0;
    let bits = Math.imul(seed ^ (seed >>> 15), seed | 1);
    bits ^= bits + Math.imul(bits ^ (bits >>> 7), bits | 61);
    return ((bits ^ (bits >>> 14)) >>> 0) / 2 ** 32;
  };
}

/** Draws ranks below `count`, each with a chance in proportion to 1 / (rank + 1) ** skew. */
export function zipf(count: number, skew: number, random: () => number): () => number {
  let total = 0;
  const bounds = Float64Array.from({ length: count }, (_, rank) => (total += (rank + 1) ** -skew));
  return () => {
    const point = random() * total;
    let [low, high] = [0, count - 1];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (bounds[middle] < point) low = middle + 1;
      else high = middle;
    }
    return low;
  };
}

/** Each pattern defeats some kind of policy, in a cache of 1,000 entries. */
export function syntheticTraces(): Trace[] {
  const random = seededRandom(1);
  const popular = zipf(20_000, 0.9, random);
  const recent = (at: number): number => Math.floor(at / 5 + 400 * Math.log(1 - random()));
  const patterns: Record<string, (at: number) => number> = {
    zipf: () => popular(),
    "zipf with scans": (at) => (at % 10_000 < 7_000 ? popular() : -at),
    "zipf that shifts": (at) => popular() + 20_000 * Math.floor(at / 20_000),
    loop: (at) => at % 1_500,
    "newest first": recent,
    "working sets": (at) => 800 * (Math.floor(at / 10_000) + random()),
    "each key twice": (at) => (at >> 1) - (at % 2) * 350,
    "newest, loop, newest": (at) => (at < 30_000 || at >= 70_000 ? recent(at) : LENGTH + (at % 1_500)),
  };
  return Object.entries(patterns).map(([name, keyAt]) => {
    const keys = Array.from({ length: LENGTH }, (_, at) => Math.floor(keyAt(at)));
    return traceOf(name, keys, SIZES);
  });
}
