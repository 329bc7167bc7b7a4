import { spawnSync } from "node:child_process";
import { buildRelease, isReleaseBuilt, RELEASE } from "../../bench/release.js";
import type * as Client from "../../clients/typescript/src/index.js";
import { hasTool } from "../support/tools.js";
import { CHECKOUT } from "./project.js";

export interface Release {
  /** The path of its `hypercache` command. */
  command: string;
  connect: typeof Client.connect;
}

/** For `describe.skipIf`. A shallow clone lacks the commit: that is a skip, and under CI a failure. */
export function hasRelease(): boolean {
  if (isReleaseBuilt()) return true;
  if (!hasTool("git")) return false;
  if (spawnSync("git", ["cat-file", "-e", RELEASE], { cwd: CHECKOUT }).status === 0) return true;
  const advice = `this clone lacks the released commit ${RELEASE}; run: git fetch --unshallow`;
  if (process.env.CI) throw new Error(advice);
  process.stderr.write(`Skipping tests: ${advice}\n`);
  return false;
}

export async function loadRelease(): Promise<Release> {
  const { command, clientUrl } = await buildRelease();
  const { connect } = (await import(clientUrl)) as typeof Client;
  return { command, connect };
}
