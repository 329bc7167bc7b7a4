import { expect, test } from "vitest";
import { describeViolation } from "../checkers/history.js";
import { runFailover } from "./failover.js";
import { runChaos } from "./run.js";

const TIMEOUT_MS = 180_000;

// The switchboard needs the whole of 127.0.0.0/8, which only Linux gives to loopback.
test.runIf(process.platform === "linux")(
  "five real nodes keep the promises through a crash, a freeze, a partition and resizing",
  async () => {
    const faults = ["crash", "freeze", "split", "grow and shrink"] as const;
    const report = await runChaos({ seed: 1, faults, lingerMs: 2_000, thinkMs: 120 });
    expect(report.violations.slice(0, 5).map(describeViolation)).toEqual([]);
    expect(report.hits).toBeGreaterThan(100);
    // The partition was real: the minority turned its callers away.
    expect(report.errors).toBeGreaterThan(0);
  },
  TIMEOUT_MS,
);

test(
  "under load, a frozen node, a killed one and rolling restarts cost no error and no key",
  async () => {
    expect(await runFailover({ observeMs: 700, beatMs: 50 })).toMatchObject({ errors: [], wrong: [] });
  },
  TIMEOUT_MS,
);
