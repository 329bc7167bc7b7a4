import { expect, test } from "vitest";
import { describeViolation } from "../checkers/history.js";
import { runSeed } from "./seeds/run-seed.js";
import { addTally, type Tally } from "./seeds/tally.js";

const SEEDS = 40;

test(`the promises hold under the faults of ${SEEDS} seeds`, { timeout: 240_000 }, async () => {
  const total: Tally = {};
  for (let seed = 1; seed <= SEEDS; seed++) {
    const { violations, tally } = await runSeed(seed);
    expect(violations.map(describeViolation), `npm run sim -- --seed ${seed} --trace`).toEqual([]);
    addTally(total, tally);
    // A simulation never yields by itself, and the test runner needs a turn now and then.
    await new Promise(setImmediate);
  }
  for (const kind of ["hit", "miss", "set", "delete", "if-version", "increment", "fill", "clear"]) {
    expect(total["calls that succeeded"][kind], kind).toBeGreaterThan(0);
  }
  for (const fault of [
    "crash",
    "pause",
    "isolate",
    "oneWay",
    "skew",
    "pressure",
    "join",
    "leave",
    "replace",
    "outlastAndRestart",
  ]) {
    expect(total.faults[fault], fault).toBeGreaterThan(0);
  }
  for (const fate of ["lost", "delayed", "duplicated"]) expect(total.messages[fate], fate).toBeGreaterThan(0);
  expect(total["watch events"].set).toBeGreaterThan(0);
});

test("a seed replays exactly, whatever ran before it", async () => {
  const traceOf = async (seed: number) => {
    const lines: string[] = [];
    const { tally } = await runSeed(seed, (line) => lines.push(line));
    return { lines, tally };
  };
  const [first, other, again] = [await traceOf(101), await traceOf(102), await traceOf(101)];
  expect(first.lines.length).toBeGreaterThan(100);
  expect(again).toEqual(first);
  expect(other.lines).not.toEqual(first.lines);
});
