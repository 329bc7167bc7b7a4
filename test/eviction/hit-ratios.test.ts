import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { hitPercent, optimalHitPercent } from "../../bench/hit-ratio/replay.js";
import { syntheticTraces } from "../../bench/hit-ratio/synthetic.js";
import { readTraces, type Trace } from "../../bench/hit-ratio/traces.js";
import { DEFAULT_POLICY, defaultPolicies } from "../../src/eviction/registry.js";

const percent = (name: string, trace: Trace, size: number) =>
  hitPercent(defaultPolicies().get(name), trace, size);

test("any folder of traces can be read, and the optimum is the optimum", () => {
  const folder = mkdtempSync(join(tmpdir(), "hypercache-traces-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  expect(() => readTraces(folder)).toThrow("holds no file");
  writeFileSync(join(folder, "README.md"), "not a trace");
  writeFileSync(join(folder, "a.txt"), "/x\r\n/y\r\n/x\r\n");
  writeFileSync(join(folder, "belady.trc.gz"), gzipSync([1, 2, 3, 4, 1, 2, 5, 1, 2, 3, 4, 5].join("\n")));
  const [plain, belady] = readTraces(folder);
  expect([plain.name, ...plain.requests]).toEqual(["a", 0, 1, 0]);
  const misses = (hits: number) => Math.round(12 - 0.12 * hits);
  expect([3, 4].map((size) => misses(optimalHitPercent(belady, size)))).toEqual([7, 6]);
  expect([3, 4].map((size) => misses(percent("fifo", belady, size)))).toEqual([9, 10]);
});

test("the default gains on LRU where it can, and loses little where LRU is at its best", () => {
  const leastGain: Record<string, number> = {
    zipf: 7,
    "zipf with scans": 6,
    "zipf that shifts": 2,
    loop: 60,
    "newest first": -1.5,
    "working sets": -1.5,
    "each key twice": -1.5,
    "newest, loop, newest": 10,
  };
  for (const trace of syntheticTraces()) {
    const gain = percent(DEFAULT_POLICY, trace, 1_000) - percent("lru", trace, 1_000);
    expect(gain, trace.name).toBeGreaterThan(leastGain[trace.name]);
  }
});

const folder = process.env.HYPERCACHE_TRACES;

describe.skipIf(!folder)("on the traces in HYPERCACHE_TRACES", () => {
  let traces: Record<string, Trace>;
  beforeAll(() => {
    traces = Object.fromEntries(readTraces(folder!).map((trace) => [trace.name, trace]));
  });

  // Megiddo and Modha, "ARC: a self-tuning, low overhead replacement cache", FAST 2003, table IV.
  test.each([
    [1_000, 32.83, 38.93],
    [2_000, 42.47, 46.08],
    [5_000, 53.65, 55.25],
    [10_000, 60.7, 61.87],
    [15_000, 64.63, 65.4],
  ])("lru and arc give the published figures for oltp at %i entries", (size, lru, arc) => {
    expect(percent("lru", traces.oltp, size)).toBeCloseTo(lru, 2);
    expect(Math.abs(percent("arc", traces.oltp, size) - arc)).toBeLessThanOrEqual(0.03);
  });

  test("the default matches, on average, the best of LRU, ARC, S3-FIFO and W-TinyLFU at each point", () => {
    // From independent implementations of those four.
    const best = {
      oltp: [40.84, 55.88, 66.04],
      web07: [46.65, 55.09, 60.46],
      sprite: [49.22, 83.38, 90.64],
      multi2: [50.57, 66.33, 77.92],
      glimpse: [33.6, 50.72, 53.55],
    };
    const ours = Object.entries(best).flatMap(([name, rivals]) =>
      traces[name].sizes.map((size, at) => {
        const hits = percent(DEFAULT_POLICY, traces[name], size);
        const point = `${name} at ${size}`;
        expect(hits, point).toBeGreaterThan(percent("lru", traces[name], size) - 1.5);
        if (name === "oltp" || name === "web07") expect(hits, point).toBeGreaterThan(rivals[at] - 1);
        return hits;
      }),
    );
    expect(ours.reduce((sum, hits) => sum + hits) / 15).toBeGreaterThanOrEqual(58.73);
  });

  test.each([
    ["s3fifo", [49.33, 63.82, 70.12]],
    ["tinylfu", [50.57, 66.33, 77.92]],
  ])("%s is within a point of an implementation that remembers exactly, on multi2", (name, exact) => {
    traces.multi2.sizes.forEach((size, at) => {
      expect(Math.abs(percent(name, traces.multi2, size) - exact[at])).toBeLessThan(1);
    });
  });
});
