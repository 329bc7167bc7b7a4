/**
 * Makes a checkout ready to run: installs and builds what is missing or out of date, and nothing else.
 * It needs only Node and npm.
 *
 *   --tools   also installs the system packages that tests use
 *   --client  builds the package @hypercache/client, in place of hypercache
 */
import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import {
  chmodSync,
  existsSync,
  lstatSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { SYSTEM_TOOLS } from "./system-tools.js";

const COMPILER = "node_modules/typescript/bin/tsc";
const TO_COMMONJS = "scripts/commonjs.js";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));

/** Everything goes to standard error, which leaves the output of `npm pack` clean. */
function run(command, args, options = {}) {
  return spawnSync(command, args, { stdio: ["ignore", 2, 2], ...options }).status === 0;
}

function fail(message) {
  console.error(message);
  process.exit(1);
}

function readJson(path) {
  return existsSync(path) ? JSON.parse(readFileSync(path, "utf8")) : undefined;
}

function isInstalled() {
  // A node_modules that is a link belongs to another checkout, and `npm ci` would empty it.
  if (lstatSync("node_modules", { throwIfNoEntry: false })?.isSymbolicLink()) return true;
  return Object.entries(readJson("package-lock.json").packages).every(
    ([path, { version, optional, devOptional }]) =>
      optional || devOptional || readJson(join(path, "package.json"))?.version === version,
  );
}

function install() {
  console.error("Installing dependencies...");
  // The last three undo what an outer `npm install -g` or `npm pack --dry-run` leaves in the environment.
  const args = ["ci", "--ignore-scripts", "--include=dev", "--no-audit", "--no-fund"];
  args.push("--global=false", "--dry-run=false", "--prefix=.");
  if (!run("npm", args, { shell: process.platform === "win32" })) fail("npm ci failed; see above.");
}

function filesUnder(directory) {
  return existsSync(directory)
    ? readdirSync(directory, { recursive: true }).map((name) => join(directory, name))
    : [];
}

function fingerprintOfSources(project) {
  const sources = readJson("tsconfig.build.json").include.flatMap(filesUnder);
  const recipe = ["tsconfig.json", project, "package-lock.json", TO_COMMONJS];
  const hash = createHash("sha256");
  for (const path of [...sources.sort(), ...recipe]) {
    if (statSync(path).isFile()) hash.update(`${path}\0`).update(readFileSync(path));
  }
  return hash.digest("hex");
}

/** Types are checked by `npm run build` and `npm run lint`; leaving that out here halves the wait. */
function build(project, outDir) {
  const sources = fingerprintOfSources(project);
  const stampPath = join(outDir, "sources.sha256");
  // The compiler's own record changes when `npm run build` has written over this build.
  const stamp = () =>
    `${sources} ${statSync(join(outDir, "build.tsbuildinfo"), { throwIfNoEntry: false })?.mtimeMs}`;
  if (existsSync(stampPath) && readFileSync(stampPath, "utf8") === stamp()) return;
  console.error("Building...");
  // From nothing, so that the output of a deleted source is neither run nor packed.
  rmSync(outDir, { recursive: true, force: true });
  if (!run(process.execPath, [COMPILER, "-p", project, "--noCheck"])) fail("The build failed.");
  if (!run(process.execPath, [TO_COMMONJS, outDir])) fail("The CommonJS copy of the build failed.");
  // A link to the command, from `npm link`, must survive a rebuild.
  if (outDir === "dist") chmodSync(readJson("package.json").bin.hypercache, 0o755);
  writeFileSync(stampPath, stamp());
}

/** Never asks for a password. A tool that stays missing skips its tests, which say how to get it. */
function installTools() {
  const holds = (probe) => run("sh", ["-c", probe], { stdio: "ignore" });
  const missing = Object.values(SYSTEM_TOOLS).filter(({ probe }) => !holds(probe));
  const packages = [...new Set(missing.flatMap((tool) => tool.packages))];
  if (packages.length === 0 || process.env.SKIP_SYSTEM_PACKAGES || !holds("command -v apt-get")) return;
  const asRoot = process.getuid() === 0 ? [] : ["sudo", "-n"];
  const aptGet = (...args) => {
    const [command, ...rest] = [
      ...asRoot,
      "env",
      "DEBIAN_FRONTEND=noninteractive",
      "apt-get",
      "-qq",
      ...args,
    ];
    return run(command, rest, { stdio: ["ignore", "ignore", 2] });
  };
  if (asRoot.length > 0 && !holds("sudo -n true")) {
    return console.error(`Some tests will be skipped. For all: sudo apt-get install ${packages.join(" ")}`);
  }
  console.error(`Installing system packages (SKIP_SYSTEM_PACKAGES=1 turns this off): ${packages.join(" ")}`);
  aptGet("update");
  const add = (names) => aptGet("install", "-y", "--no-install-recommends", ...names);
  // One package that this distribution lacks must not cost the others.
  if (!add(packages)) for (const tool of missing) add(tool.packages);
}

const {
  npm_lifecycle_event: event,
  npm_command: command,
  npm_config_omit: omit = "",
  NODE_ENV,
} = process.env;
const afterInstall = event === "prepare" && (command === "ci" || command === "install");
const withoutDevelopmentTools = omit.includes("dev") || NODE_ENV === "production";

// `npm ci --omit=dev` runs this too, beside a build that is already there.
if (!(afterInstall && withoutDevelopmentTools && !existsSync(COMPILER))) {
  if (!isInstalled()) install();
  if (process.argv.includes("--client")) build("clients/typescript/tsconfig.json", "clients/typescript/dist");
  else build("tsconfig.build.json", "dist");
  if (process.argv.includes("--tools")) installTools();
}
