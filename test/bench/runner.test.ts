import { expect, onTestFinished, test, vi } from "vitest";
import { drawChart } from "../../bench/chart.js";
import { closedLoop, openLoop, percentiles } from "../../bench/load.js";
import { formatTable } from "../../bench/report.js";
import { type Row, compare, figureOf, verdictOf } from "../../bench/suite.js";

function rowOf(ours: number, fields: Partial<Row> = {}): Row {
  const figures = [figureOf("ours", [ours]), figureOf("theirs", [100])];
  return { title: "Get", unit: "ops/s", better: "higher", must: 1, aim: 1.5, figures, ...fields };
}

test("contenders take turns, in an order that flips, and the median is reported", async () => {
  const turns: string[] = [];
  const contender = (name: string, samples: number[]) => ({
    name,
    measure() {
      turns.push(name);
      return Promise.resolve({ rate: samples.pop()! });
    },
  });
  const rows = await compare({ rounds: 3 }, [contender("a", [30, 900, 1]), contender("b", [20, 10, 40])], {
    rate: { title: "Get", unit: "ops/s", better: "higher" },
  });
  expect(turns.join("")).toBe("abbaab");
  expect(formatTable(rows)).toContain("| a 30 (1–900)            | b 20 (10–40) | 1.50  |");
});

test("a round without a number fails the comparison", () => {
  expect(() => figureOf("a", [1, NaN])).toThrow("a did not give a number in every round");
});

test("a target is judged in the direction that is better", () => {
  const lower = { better: "lower", must: 0.9, aim: 0.7 } as const;
  const verdicts = ["MUST MISSED", "must met", "aim met"];
  expect([99, 100, 150].map((ours) => verdictOf(rowOf(ours)))).toEqual(verdicts);
  expect([91, 90, 70].map((ours) => verdictOf(rowOf(ours, lower)))).toEqual(verdicts);
});

test("the chart shows a lower cost as an advantage, and titles as text", () => {
  const svg = drawChart([rowOf(50, { better: "lower", title: "<b>" })]);
  expect(svg).toContain("2.00×");
  expect(svg).not.toContain("<b>");
});

test("a closed loop takes each turn once", async () => {
  const seen: number[] = [];
  const action = { start: (turn: number) => Promise.resolve(turn), check: (turn: number) => seen.push(turn) };
  expect((await closedLoop(action, 7, { count: 100 })).operations).toBe(100);
  expect(seen.sort((a, b) => a - b)).toEqual([...Array(100).keys()]);
});

test("an open loop keeps to its schedule while nothing answers", async () => {
  const answers: (() => void)[] = [];
  // Time passes only with each start, so a pause between two answers cannot count against the later one.
  const clock = vi.spyOn(performance, "now").mockImplementation(() => answers.length);
  onTestFinished(() => clock.mockRestore());
  const start = () =>
    new Promise<void>((answer) => {
      if (answers.push(answer) === 100) for (const each of answers) each();
    });
  const latencies = await openLoop({ start, check() {} }, 10_000, 0.01);
  expect(latencies[0]).toBeGreaterThan(latencies[99]);
});

test("a wrong reply fails either loop", async () => {
  const action = { start: () => Promise.resolve(), check: () => expect.fail("wrong value") };
  await expect(closedLoop(action, 2, { count: 10 })).rejects.toThrow("wrong value");
  await expect(openLoop(action, 1_000, 0.01)).rejects.toThrow("wrong value");
});

test("percentiles go by rank", () => {
  const samples = Float64Array.from({ length: 1000 }, (_, i) => 1000 - i);
  expect(percentiles(samples)).toEqual({ p50: 500, p99: 990, p999: 999 });
});
