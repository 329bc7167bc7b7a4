import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import ts from "typescript";
import { run } from "../../bench/shell.js";

export { run, SHELL_VARIABLES } from "../../bench/shell.js";

export const CHECKOUT = fileURLToPath(new URL("../..", import.meta.url));
export const CLIENT_PACKAGE = join(CHECKOUT, "clients/typescript");

export const manifestOf = (folder: string) => JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));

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
