import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { scratchDirectory } from "../support/certificates.js";
import { hasRedis } from "../support/redis.js";

test.skipIf(!hasRedis || process.platform !== "linux")(
  "the command measures a node beside Redis, and writes its results",
  async () => {
    const out = scratchDirectory();
    onTestFinished(out.remove);
    const brief = "one-caller --rounds 1 --seconds 0.02 --scale 0.001".split(" ");
    await promisify(execFile)(process.execPath, ["dist/bench/main.js", ...brief, "--out", out.path("")]);
    const positive = expect.toSatisfy((value: number) => value > 0);
    const figures = ["HyperCache", "Redis"].map((contender) => ({ contender, samples: [positive] }));
    expect(JSON.parse(readFileSync(out.path("results.json"), "utf8"))).toMatchObject({
      rows: ["get", "set"].map((call) => ({ title: `One caller, ${call}`, figures, ratio: positive })),
      failures: [],
    });
    expect(readFileSync(out.path("chart.svg"), "utf8")).toContain("One caller, get, against Redis");
  },
  120_000,
);
