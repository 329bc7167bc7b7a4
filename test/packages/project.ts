import { execFile } from "node:child_process";
import { mkdirSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";

export const CHECKOUT = fileURLToPath(new URL("../..", import.meta.url));

/** A stranger's shell: npm's settings for the registry stay, and what ties it to this checkout goes. */
export const SHELL_VARIABLES = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) => !/^(HYPERCACHE_|GIT_(DIR|INDEX|WORK)|NODE_(ENV|PATH)|npm_(?!config_)|npm_config_.*prefix)/.test(name),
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

/** Makes an application that depends on one package. */
export async function installInto(folder: string, source: string): Promise<void> {
  mkdirSync(folder);
  writeFileSync(join(folder, "package.json"), '{ "private": true, "type": "module" }');
  await run(folder, "npm", "install", source);
}

/** Compiles a program, checking the installed declarations too, and runs it. */
export async function compileAndRun(folder: string, program: string): Promise<string> {
  writeFileSync(join(folder, "main.ts"), program);
  const options = "--strict --module nodenext --target es2023 --lib es2023 --types node --skipDefaultLibCheck";
  const typeRoots = ["--typeRoots", join(CHECKOUT, "node_modules/@types")];
  const compiler = join(CHECKOUT, "node_modules/typescript/bin/tsc");
  await run(folder, process.execPath, compiler, ...options.split(" "), ...typeRoots, "main.ts");
  return run(folder, process.execPath, "main.js");
}
