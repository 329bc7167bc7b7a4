import { randomInt } from "node:crypto";
import { Command, InvalidArgumentError, Option } from "commander";
import { describeViolation } from "../checkers/history.js";
import { Random } from "../sim/world/random.js";
import { runFailover } from "./failover.js";
import { FAULTS, type FaultName } from "./faults.js";
import { runChaos } from "./run.js";

const MAX_MINUTES = 30;
const SHOWN_VIOLATIONS = 20;
const RECOVERY_WITHIN_MS = 2_000;

function upTo(most: number): (text: string) => number {
  return (text) => {
    if (Number(text) >= 0 && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`It must be a number from 0 to ${most}.`);
  };
}

const { minutes, seed, faults, failover } = new Command("npm run chaos --")
  .description(
    "Real nodes under a checked workload, with crashes, freezes, partitions, resizing and replacement.",
  )
  .option("--minutes <n>", "no fault starts after this long", upTo(MAX_MINUTES), 10)
  .option("--seed <n>", "decides faults, victims and calls", upTo(2 ** 31), randomInt(2 ** 31))
  .addOption(new Option("--faults <name...>", "only these").choices(Object.keys(FAULTS)))
  .option("--no-failover", "leave out the timed failover of three nodes")
  .parse()
  .opts<{ minutes: number; seed: number; faults?: FaultName[]; failover: boolean }>();

/** Every fault comes once before any comes again. */
function* schedule(): Generator<FaultName> {
  const random = new Random(seed);
  const endMs = performance.now() + minutes * 60_000;
  for (;;) {
    for (const name of random.shuffled(faults ?? (Object.keys(FAULTS) as FaultName[]))) {
      if (performance.now() >= endMs) return;
      yield name;
    }
  }
}

if (failover) {
  const { errors, wrong, recoveryMs } = await runFailover({ observeMs: 5_000, beatMs: 0 });
  console.log(`Three nodes under full load: ${errors.length} errors, ${wrong.length} keys lost or wrong`);
  for (const line of [...errors, ...wrong].slice(0, SHOWN_VIOLATIONS)) console.log(`  ${line}`);
  for (const [fault, ms] of Object.entries(recoveryMs))
    console.log(`  ${fault}: throughput back in ${ms} ms`);
  const slow = Object.values(recoveryMs).some((ms) => ms > RECOVERY_WITHIN_MS);
  if (slow || errors.length + wrong.length > 0) process.exitCode = 1;
}
if (minutes > 0) {
  console.log(`Five nodes, seed ${seed}`);
  const report = await runChaos({
    seed,
    faults: schedule(),
    lingerMs: 6_000,
    thinkMs: 12,
    log: (l) => console.log(`  ${l}`),
  });
  const { episodes, calls, hits, errors, violations } = report;
  for (const violation of violations.slice(0, SHOWN_VIOLATIONS)) console.log(describeViolation(violation));
  console.log(
    `${episodes.length} faults, ${calls} calls, ${hits} hits, ${errors} errors, ${violations.length} violations`,
  );
  if (violations.length > 0) process.exitCode = 1;
}
