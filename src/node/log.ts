import { pino } from "pino";
import type { Log } from "../model/environment.js";
import { MIB } from "../model/limits.js";
import { printable } from "../model/printable.js";
import { readableLine } from "./log-line.js";
import type { Settings } from "./settings/schema.js";

/** Lines are dropped while a reader is this far behind: the cache must not wait for its log. */
const MAX_UNREAD_BYTES = 4 * MIB;

/** A log on standard output, whose lines name the node once its id is known. */
export function openLog({ logLevel, logFormat }: Settings, nodeId: () => string): Log {
  const readable = logFormat === "text" || (logFormat === "auto" && process.stdout.isTTY);
  const format = readable ? readableLine : printable;
  return pino(
    {
      level: logLevel,
      base: undefined,
      mixin: () => ({ node: nodeId() || undefined }),
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
    },
    {
      write(line: string): void {
        if (process.stdout.writableLength < MAX_UNREAD_BYTES)
          process.stdout.write(`${format(line.trimEnd())}\n`);
      },
    },
  );
}
