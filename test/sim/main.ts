import { fork } from "node:child_process";
import { once } from "node:events";
import { availableParallelism } from "node:os";
import { Command, InvalidArgumentError, Option } from "commander";
import { describeViolation } from "../checkers/history.js";
import { type MutationName, MUTATIONS } from "./mutations.js";
import { runSeed } from "./seeds/run-seed.js";
import { addTally, describeTally, type Tally } from "./seeds/tally.js";

interface Options {
  seeds: number;
  from: number;
  seed?: number;
  trace?: boolean;
  jobs: number;
  without?: MutationName;
  mutations?: boolean;
}

interface Task {
  seed: number;
  without: MutationName | undefined;
}

interface Outcome {
  seed: number;
  violations: string[];
  tally: Tally;
}

const SEEDS_WORTH_A_PROCESS = 50;
const FAILURES_SHOWN = 20;
const SEEDS_FOR_A_MUTATION = 2_000;

function whole(text: string): number {
  if (!/^[1-9]\d{0,8}$/.test(text))
    throw new InvalidArgumentError("Give a whole number from 1 to 999999999.");
  return Number(text);
}

async function run({ seed, without }: Task, { trace }: Options): Promise<Outcome> {
  // A rejection that nothing handles ends the process, and must not take the seed's number with it.
  const name = (): void => console.error(`seed ${seed} ended the process`);
  process.once("exit", name);
  const restore = without && MUTATIONS[without]();
  const { violations, tally } = await runSeed(seed, trace ? console.log : undefined);
  restore?.();
  process.off("exit", name);
  return { seed, violations: violations.map(describeViolation), tally };
}

/** A child runs each task that it is sent, and sends the outcome back. */
async function runInChild(tasks: Iterable<Task>, report: (outcome: Outcome) => void): Promise<void> {
  const child = fork(process.argv[1], process.argv.slice(2), {
    execArgv: ["--max-semi-space-size=64", "--single-threaded-gc"],
  });
  child.on("exit", (code) => code === 0 || process.exit(1));
  await once(child, "message");
  for (const task of tasks) {
    child.send(task);
    report((await once(child, "message"))[0]);
  }
  child.disconnect();
}

async function lead(options: Options): Promise<void> {
  const [first, count] = options.seed === undefined ? [options.from, options.seeds] : [options.seed, 1];
  const tasks = Array.from({ length: count }, (_, i) => ({
    seed: first + i,
    without: options.without,
  })).values();
  const startedAt = performance.now();
  const total: Tally = {};
  const failed: number[] = [];
  let done = 0;
  const report = ({ seed, violations, tally }: Outcome): void => {
    addTally(total, tally);
    if (++done % 1_000 === 0 && done < count) console.log(`${done} seeds, ${failed.length} with violations`);
    if (violations.length === 0 || failed.push(seed) > FAILURES_SHOWN) return;
    console.log(`seed ${seed}: ${violations.slice(0, count === 1 ? 10 : 1).join("\n")}`);
  };

  const jobs = options.trace ? 1 : Math.min(options.jobs, Math.ceil(count / SEEDS_WORTH_A_PROCESS));
  if (jobs > 1) await Promise.all(Array.from({ length: jobs }, () => runInChild(tasks, report)));
  else for (const task of tasks) report(await run(task, options));

  const seconds = ((performance.now() - startedAt) / 1_000).toFixed(1);
  console.log(`${describeTally(total)}\n\n${count} seeds in ${seconds} s, ${failed.length} with violations`);
  if (failed.length === 0) return;
  const mutation = options.without ? ` --without ${options.without}` : "";
  console.log(`seeds: ${failed.slice(0, 100).join(" ")}`);
  console.log(`to replay one: npm run sim -- --seed ${failed[0]}${mutation} --trace`);
  process.exitCode = 1;
}

/** Takes each mechanism out in turn, and runs seeds until one has a violation. */
async function catchMutations({ from, jobs, without }: Options): Promise<void> {
  const names = (without ? [without] : (Object.keys(MUTATIONS) as MutationName[])).values();
  const work = (): Promise<void> => {
    let last: Outcome | undefined;
    function* tasks(): Generator<Task> {
      for (const name of names) {
        let count = 0;
        do yield { seed: from + count++, without: name };
        while (last!.violations.length === 0 && count < SEEDS_FOR_A_MUTATION);
        const rule = last!.violations.at(0)?.split("\n")[0];
        if (rule === undefined) process.exitCode = 1;
        const verdict = rule === undefined ? "NOT CAUGHT" : `seed ${last!.seed}, ${rule}`;
        console.log(`${name.padEnd(24)}${String(count).padStart(5)}  ${verdict}`);
      }
    }
    return runInChild(tasks(), (outcome) => (last = outcome));
  };
  console.log(`${"without".padEnd(24)}seeds  caught by`);
  await Promise.all(Array.from({ length: jobs }, work));
}

const options = new Command("npm run sim --")
  .description("Runs clusters under faults on a simulated clock and network, and checks their promises.")
  .option("--seeds <count>", "how many seeds to run", whole, 200)
  .option("--from <seed>", "the first of them", whole, 1)
  .option("--seed <seed>", "run this one alone", whole)
  .option("--trace", "print every fault, call and log line")
  .option("--jobs <count>", "processes to run them in", whole, availableParallelism())
  .addOption(new Option("--without <mechanism>", "break the core on purpose").choices(Object.keys(MUTATIONS)))
  .option(
    "--mutations",
    `count the seeds that it takes to catch each such break, up to ${SEEDS_FOR_A_MUTATION}`,
  )
  .parse()
  .opts<Options>();

// Most errors here are expected ones, and their stacks cost a twentieth of the time.
if (options.seed === undefined) Error.stackTraceLimit = 0;
if (process.send === undefined) {
  await (options.mutations ? catchMutations : lead)(options);
} else {
  process.on("message", (task: Task) => void run(task, options).then((outcome) => process.send!(outcome)));
  process.send("ready");
}
