import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { packagePath } from "../src/model/installation.js";
import { run } from "./shell.js";

/** The commit that users run, whose nodes and clients must work with this checkout's. */
export const RELEASE = "50e710db7c34d626194fd62de51f832ee7fb173e";
const CHECKOUT = packagePath(".");
const CACHE = join(CHECKOUT, "node_modules/.cache/release");
const BUILT = join(CACHE, RELEASE);

export interface BuiltRelease {
  /** The path of its `hypercache` command. */
  command: string;
  /** What to import for its client. */
  clientUrl: string;
}

export function isReleaseBuilt(): boolean {
  return existsSync(BUILT);
}

/** The release, with the dependencies of its own lock file. It is built once, and then kept. */
export async function buildRelease(): Promise<BuiltRelease> {
  if (!isReleaseBuilt()) await build();
  return {
    command: join(BUILT, "dist/src/cli/main.js"),
    clientUrl: pathToFileURL(join(BUILT, "dist/clients/typescript/src/index.js")).href,
  };
}

/** Builds beside the final folder and then renames, so that an interrupted build is never used. */
async function build(): Promise<void> {
  mkdirSync(CACHE, { recursive: true });
  const folder = mkdtempSync(join(CACHE, "building-"));
  try {
    await run(CHECKOUT, "git", "archive", "--output", join(folder, "sources.tar"), RELEASE);
    await run(folder, "tar", "-xf", "sources.tar");
    await run(folder, process.execPath, "scripts/setup.js");
    // Another process may have finished first.
    if (!existsSync(BUILT)) renameSync(folder, BUILT);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
