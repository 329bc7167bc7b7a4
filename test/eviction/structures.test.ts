import { expect, test } from "vitest";
import { seededRandom } from "../../bench/hit-ratio/synthetic.js";
import { FrequencySketch } from "../../src/eviction/structures/frequency-sketch.js";
import { GhostTable } from "../../src/eviction/structures/ghost-table.js";
import { range } from "./host.js";

/** The keys of one partition agree in their top 12 bits. */
function hashes(count: number) {
  const random = seededRandom(1);
  return [...new Set(range(0, count * 2).map(() => 0xabc00000 + Math.floor(random() * 2 ** 20)))].slice(
    0,
    count,
  );
}

test("a ghost table tells the depth of recent hashes, once, and forgets old ones", () => {
  const span = 1_000;
  const table = new GhostTable();
  const added = hashes(12 * span);
  for (const hash of added) table.add(hash, span);
  const depths = added.toReversed().map((hash) => table.take(table.find(hash), span));
  const errors = depths.slice(0, span / 2).map((depth, at) => depth - (at + 1));
  expect(errors.filter((error) => error >= 0 && error <= span / 100).length).toBeGreaterThan(
    0.95 * errors.length,
  );
  expect(depths.slice(span).filter(Number.isFinite).length).toBeLessThan(5);
  expect(table.take(table.find(added.at(-1)!), span)).toBe(Infinity);
});

test("a frequency sketch counts up to 15, and its counts fade", () => {
  const sketch = new FrequencySketch();
  sketch.makeRoomFor(100);
  const [often, seldom, never, other] = hashes(4);
  for (const hash of [...range(0, 40).fill(often), seldom, seldom]) sketch.add(hash);
  expect([often, seldom, never].map((hash) => sketch.estimate(hash))).toEqual([15, 2, 0]);
  for (let times = 0; times < 3_000; times++) sketch.add(other);
  expect(sketch.estimate(often)).toBe(3);
});

test("a ghost table shrinks when many small entries have given way to a few large ones", () => {
  const table = new GhostTable();
  table.add(1, 1_000_000);
  table.add(2, 500);
  expect(table["cells"].length).toBeLessThan(1_000);
  expect(table.take(table.find(2), 500)).toBeLessThan(500);
});
