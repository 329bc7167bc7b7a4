import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { availableParallelism, cpus, totalmem } from "node:os";
import { join } from "node:path";
import { Command, InvalidArgumentError } from "commander";
import { drawChart } from "./chart.js";
import { profileInto, summariseProfiles } from "./profile.js";
import { formatTable } from "./report.js";
import { type Row, type Settings, type Suite, ratioOf, verdictOf } from "./suite.js";
import { SUITES } from "./suites.js";

function positive(text: string): number {
  const value = Number(text);
  if (!(value > 0 && Number.isFinite(value))) throw new InvalidArgumentError("Give a number above 0.");
  return value;
}

function choose(names: string[]): Suite[] {
  const unknown = names.find((name) => !SUITES.some((suite) => suite.name === name));
  if (unknown !== undefined) command.error(`there is no suite "${unknown}"; --help lists them`);
  return SUITES.filter((suite) => names.length === 0 || names.includes(suite.name));
}

const listing = SUITES.map(({ name, description }) => `  ${name.padEnd(15)}${description}`);
const command = new Command("npm run bench --")
  .argument("[suites...]", "their names; without any, all of them")
  .option("--rounds <count>", "turns for each contender", (text) => Math.ceil(positive(text)), 5)
  .option("--seconds <seconds>", "length of one timed turn", positive, 0.5)
  .option("--scale <factor>", "multiplies the sizes of data sets", positive, 1)
  .option("--solo", "leave out the other contenders, while tuning")
  .option("--profile", "write CPU profiles of clients and nodes, and list their costliest functions")
  .option("--out <directory>", "for results.json, results.md and chart.svg", "dist/bench-results")
  .addHelpText("after", `\nSuites:\n${listing.join("\n")}`)
  .parse();

const { out, profile, ...settings } = command.opts<Settings & { out: string; profile?: boolean }>();
const suites = choose(command.args);
const machine =
  `${availableParallelism()} cores of ${cpus()[0]?.model ?? process.arch}, ` +
  `${Math.round(totalmem() / 2 ** 30)} GiB, ${process.platform}, Node ${process.version}`;
const rows: (Row & { suite: string })[] = [];
const failures: { suite: string; error: string }[] = [];
let markdown = "";

function print(text: string): void {
  console.log(text);
  markdown += `${text}\n`;
}

/** After each suite, so that a run that is cut short keeps what it has measured. */
function save(): void {
  const judged = rows.map((row) => ({ ...row, ratio: ratioOf(row), verdict: verdictOf(row) }));
  const results = { date: new Date(), machine, settings, rows: judged, failures };
  writeFileSync(join(out, "results.json"), `${JSON.stringify(results, null, 2)}\n`);
  writeFileSync(join(out, "results.md"), markdown);
  writeFileSync(join(out, "chart.svg"), drawChart(rows));
}

// Leaving through `exit` lets the suites' servers be stopped.
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));

mkdirSync(out, { recursive: true });
print(`${machine}; ${settings.rounds} rounds of ${settings.seconds} s, scale ${settings.scale}`);
for (const suite of suites) {
  print(`\n## ${suite.name}: ${suite.description}\n`);
  const startedAt = performance.now();
  const profiles = join(out, "profiles", suite.name);
  if (profile) {
    rmSync(profiles, { recursive: true, force: true });
    mkdirSync(profiles, { recursive: true });
    profileInto(profiles);
  }
  try {
    const measured = await suite.run(settings);
    rows.push(...measured.map((row) => ({ ...row, suite: suite.name })));
    if (measured.length > 0) print(formatTable(measured));
  } catch (error) {
    failures.push({ suite: suite.name, error: String(error) });
    print(`FAILED: ${String(error)}`);
    process.exitCode = 1;
  }
  save();
  if (profile) console.log(`\n${summariseProfiles(profiles)}`);
  console.log(`(${Math.round((performance.now() - startedAt) / 1000)} s)`);
}
console.log(`\nWritten to ${out}`);
