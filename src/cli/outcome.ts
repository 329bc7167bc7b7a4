import { once } from "node:events";
import { CacheError, type ErrorCode, messageOf } from "../model/errors.js";
import { printable } from "../model/printable.js";

/** As with grep, 1 is an answer: a script can tell a miss from a failure. */
export const EXIT = { done: 0, no: 1, misused: 2, failed: 3 } as const;

const MISUSES: readonly ErrorCode[] = ["BAD_REQUEST", "NOT_FOUND", "TOO_LARGE", "UNSUPPORTED"];

export function reportFailure(thrown: unknown): void {
  const error = thrown instanceof CacheError ? thrown : undefined;
  for (const line of messageOf(thrown).split("\n")) complain(line);
  if (error?.code === "UNAUTHORIZED") complain("a token goes in --token, --token-file or HYPERCACHE_TOKEN");
  if (error?.outcome === "unknown") complain("the change may have taken effect, or may still");
  process.exitCode = error && MISUSES.includes(error.code) ? EXIT.misused : EXIT.failed;
}

/** For a miss, or a condition that did not hold. */
export function answerNo(reason: string): void {
  complain(reason);
  process.exitCode = EXIT.no;
}

export function complain(line: string): void {
  process.stderr.write(`hypercache: ${printable(line)}\n`);
}

/** Waits while the reader is behind. The caller has made the line printable. */
export async function print(line: string): Promise<void> {
  if (!process.stdout.write(`${line}\n`)) await once(process.stdout, "drain");
}

export function printJson(value: unknown): Promise<void> {
  return print(printable(JSON.stringify(value)));
}

/** Columns two spaces apart. The caller has made the cells printable. */
export function table(rows: string[][]): string[] {
  const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => row[column].length)));
  return rows.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column]))
      .join("  ")
      .trimEnd(),
  );
}
