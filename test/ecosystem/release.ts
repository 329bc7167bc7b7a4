import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import type * as Client from "../../clients/typescript/src/index.js";
import { hasTool } from "../support/tools.js";
import { CHECKOUT, run } from "./project.js";

/** The commit that users run, whose nodes and clients must work with this checkout's. */
const RELEASE = "50e710db7c34d626194fd62de51f832ee7fb173e";
const CACHE = join(CHECKOUT, "node_modules/.cache/release");
const BUILT = join(CACHE, RELEASE);

export interface Release {
  /** The path of its `hypercache` command. */
  command: string;
  connect: typeof Client.connect;
}

/** For `describe.skipIf`. A shallow clone lacks the commit: that is a skip, and under CI a failure. */
export function hasRelease(): boolean {
  if (existsSync(BUILT)) return true;
  if (!hasTool("git")) return false;
  if (spawnSync("git", ["cat-file", "-e", RELEASE], { cwd: CHECKOUT }).status === 0) return true;
  const advice = `this clone lacks the released commit ${RELEASE}; run: git fetch --unshallow`;
  if (process.env.CI) throw new Error(advice);
  process.stderr.write(`Skipping tests: ${advice}\n`);
  return false;
}

/** The release, with the dependencies of its own lock file. It is built once, and then kept. */
export async function loadRelease(): Promise<Release> {
  if (!existsSync(BUILT)) await build();
  const client = pathToFileURL(join(BUILT, "dist/clients/typescript/src/index.js"));
  const { connect } = (await import(client.href)) as typeof Client;
  return { command: join(BUILT, "dist/src/cli/main.js"), connect };
}

/** Builds beside the final folder and then renames, so that an interrupted build is never used. */
async function build(): Promise<void> {
  mkdirSync(CACHE, { recursive: true });
  const folder = mkdtempSync(join(CACHE, "building-"));
  try {
    await run(CHECKOUT, "git", "archive", "--output", join(folder, "sources.tar"), RELEASE);
    await run(folder, "tar", "-xf", "sources.tar");
    await run(folder, process.execPath, "scripts/setup.js");
    // Another test file may have finished first.
    if (!existsSync(BUILT)) renameSync(folder, BUILT);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
