import { isUtf8 } from "node:buffer";
import { type Command, Option } from "commander";
import { CacheError } from "../model/errors.js";
import { MAX_BATCH_BYTES } from "../model/limits.js";
import { printable, printableWord } from "../model/printable.js";
import { throwIf, valueError } from "../model/validate.js";
import { itemJson } from "../model/item-json.js";
import { consistencyOption, type DataFlags, withCache } from "./cache-session.js";
import { countArgument, durationArgument, withConnectionFlags } from "./connection.js";
import { answerNo, print, printJson } from "./outcome.js";

export function defineGet(command: Command): void {
  command
    .description("Print a key's value: the exact bytes into a pipe or a file. A miss exits with 1.")
    .argument("<key>")
    .addOption(consistencyOption());
  withConnectionFlags(command).action((key: string, flags: DataFlags) =>
    withCache(flags, async (cache) => {
      const item = await cache.getItem(key, { consistency: flags.consistency });
      if (flags.json) await printJson(item ? { found: true, ...itemJson(item) } : { found: false, key });
      else if (item && process.stdout.isTTY) await print(forTerminal(item.value));
      else if (item) process.stdout.write(item.value);
      if (item === undefined) answerNo(`${printableWord(key)} is not in the cache`);
    }),
  );
}

function forTerminal(value: Buffer): string {
  if (!isUtf8(value)) return `(${value.length} bytes that are not text; use a pipe, or --json)`;
  return value
    .toString()
    .replace(/\n$/, "")
    .replace(/[^\n\t]+/g, printable);
}

interface SetFlags extends DataFlags {
  ttl?: number;
  ifAbsent?: boolean;
  ifVersion?: number;
  pinned?: boolean;
}

export function defineSet(command: Command): void {
  command
    .description("Store a value. A condition that does not hold exits with 1.")
    .argument("<key>")
    .argument("[value]", "left out, it is read from standard input")
    .option("--ttl <duration>", "time to live, such as 30s", durationArgument)
    .addOption(new Option("--if-absent", "only if the key is not there").conflicts("ifVersion"))
    .option("--if-version <version>", "only if the key is there at this version", countArgument)
    .option("--pinned", "never evict it")
    .addOption(consistencyOption());
  withConnectionFlags(command).action(async (key: string, text: string | undefined, flags: SetFlags) => {
    const { ttl: ttlMs, ifAbsent, ifVersion, pinned, consistency } = flags;
    const value = text ?? (await readStandardInput());
    await withCache(flags, async (cache) => {
      const stored = await cache.set(key, value, { ttlMs, ifAbsent, ifVersion, pinned, consistency });
      if (flags.json) await printJson({ key, stored });
      else if (stored) await print("stored");
      if (stored) return;
      answerNo(`${printableWord(key)} is ${ifAbsent ? "already there" : `not at version ${ifVersion}`}`);
    });
  });
}

async function readStandardInput(): Promise<Buffer> {
  if (process.stdin.isTTY) throw new CacheError("BAD_REQUEST", "give a value, or pipe one in");
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of process.stdin as AsyncIterable<Buffer>) {
    throwIf(valueError((bytes += chunk.length), MAX_BATCH_BYTES));
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

export function defineDel(command: Command): void {
  command
    .description("Delete keys, whether or not they are there.")
    .argument("<keys...>")
    .addOption(consistencyOption());
  withConnectionFlags(command).action((keys: string[], flags: DataFlags) =>
    withCache(flags, async (cache) => {
      await cache.deleteMany(keys, { consistency: flags.consistency });
      if (!flags.json) return print("deleted");
      for (const key of keys) await printJson({ key, deleted: true });
    }),
  );
}

export function defineOwners(command: Command): void {
  command.description("Name the nodes that hold a key, the preferred one first.").argument("<key>");
  withConnectionFlags(command).action((key: string, flags: DataFlags) =>
    withCache(flags, async (cache) => {
      const owners = await cache.owners(key);
      if (flags.json) return printJson({ key, owners });
      for (const owner of owners) await print(printableWord(owner));
    }),
  );
}
