import { execFile } from "node:child_process";
import { delimiter } from "node:path";

/** A stranger's shell: npm's settings for the registry stay, and what ties it to this checkout goes. */
export const SHELL_VARIABLES = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) =>
        !/^(HYPERCACHE_|GIT_(DIR|INDEX|WORK)|NODE_(ENV|PATH)|npm_(?!config_)|npm_config_.*prefix)/.test(name),
    ),
  ),
  PATH: (process.env.PATH ?? "")
    .split(delimiter)
    .filter((directory) => !directory.includes("node_modules"))
    .join(delimiter),
  npm_config_prefer_offline: "true",
  npm_config_audit: "false",
  npm_config_fund: "false",
};

/** Resolves to the standard output, and rejects with all of the output. */
export function run(cwd: string, command: string, ...args: string[]): Promise<string> {
  return new Promise((resolve, reject) => {
    execFile(command, args, { cwd, env: SHELL_VARIABLES, timeout: 540_000 }, (error, stdout) =>
      error ? reject(new Error(`${error.message}\n${stdout}`)) : resolve(stdout),
    );
  });
}
