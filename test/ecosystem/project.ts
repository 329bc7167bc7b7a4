import { execFile } from "node:child_process";
import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";
import ts from "typescript";

export const CHECKOUT = fileURLToPath(new URL("../..", import.meta.url));
export const CLIENT_PACKAGE = join(CHECKOUT, "clients/typescript");

export const manifestOf = (folder: string) => JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));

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

/** Resolves to the tarball's path. `npm run test:ecosystem` builds first, so files can pack side by side. */
export async function pack(folder: string, destination: string): Promise<string> {
  const name = await run(folder, "npm", "pack", "--silent", "--pack-destination", destination);
  return join(destination, name.trim());
}

/** Makes the folder an application that depends on this one package. What it has installed is reused. */
export async function installInto(folder: string, source: string): Promise<void> {
  mkdirSync(folder, { recursive: true });
  for (const name of ["../package-lock.json", ".package-lock.json", ".bin", "hypercache"]) {
    rmSync(join(folder, "node_modules", name), { recursive: true, force: true });
  }
  writeFileSync(join(folder, "package.json"), '{ "private": true, "type": "module" }');
  await run(folder, "npm", "install", source);
}

/** Checks a program, and the declarations of ours that it reaches, strictly. Then runs it. */
export function compileAndRun(folder: string, text: string): Promise<string> {
  const main = join(folder, "main.ts");
  writeFileSync(main, text);
  const program = ts.createProgram([main], {
    strict: true,
    module: ts.ModuleKind.NodeNext,
    target: ts.ScriptTarget.ES2023,
    lib: ["lib.es2023.d.ts"],
    types: ["node"],
    typeRoots: [join(CHECKOUT, "node_modules/@types")],
  });
  const ours = program
    .getSourceFiles()
    .filter(({ fileName }) => /\/main\.ts$|node_modules\/@?hypercache\//.test(fileName));
  const problems = ours.flatMap((file) => program.getSemanticDiagnostics(file));
  if (problems.length > 0) throw new Error(ts.formatDiagnostics(problems, ts.createCompilerHost({})));
  program.emit();
  return run(folder, process.execPath, "main.js");
}
