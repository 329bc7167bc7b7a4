import type { Command } from "commander";
import { printableWord } from "../model/printable.js";
import { itemJson } from "../model/item-json.js";
import { consistencyOption, type DataFlags, withCache } from "./cache-session.js";
import { type ConnectionFlags, countArgument, withConnectionFlags } from "./connection.js";
import { complain, print, printJson } from "./outcome.js";

interface ScanFlags extends DataFlags {
  prefix?: string;
  match?: string;
  limit?: number;
  values?: boolean;
}

export function defineScan(command: Command): void {
  command
    .description("List keys, in no particular order. One that needs quoting is printed as a JSON string.")
    .argument("[prefix]", "the same as --prefix")
    .option("--prefix <prefix>", "only keys that start with it")
    .option("--match <glob>", "only keys that match as a whole, such as 'user:*:name'")
    .option("--limit <count>", "stop after this many", countArgument)
    .option("--values", "print the values too")
    .addOption(consistencyOption());
  withConnectionFlags(command).action((prefix: string | undefined, flags: ScanFlags) =>
    withCache(flags, async (cache) => {
      const { match, consistency, json, limit = Infinity } = flags;
      const options = { prefix: prefix ?? flags.prefix, match, consistency };
      let count = 0;
      for await (const found of flags.values ? cache.scanItems(options) : cache.scan(options)) {
        if (typeof found === "string") await (json ? printJson({ key: found }) : print(printableWord(found)));
        else if (json) await printJson(itemJson(found));
        else await print(`${printableWord(found.key)} ${printableWord(found.value.toString())}`);
        if (++count >= limit) break;
      }
    }),
  );
}

export function defineWatch(command: Command): void {
  command
    .description(
      'Print sets, deletes and expiries until Ctrl-C. It opens with "reset"; a later one means that events were lost.',
    )
    .argument("[prefix]", "the same as --prefix")
    .option("--prefix <prefix>", "only keys that start with it");
  withConnectionFlags(command).action(
    (prefix: string | undefined, flags: ConnectionFlags & { prefix?: string }) =>
      withCache(flags, async (cache) => {
        const interrupted = new AbortController();
        process.once("SIGINT", () => interrupted.abort()).once("SIGTERM", () => interrupted.abort());
        cache.on(
          "state",
          (state) => state === "unavailable" && complain("the cache cannot be reached; trying again"),
        );
        for await (const { type, key, version } of cache.watch({
          prefix: prefix ?? flags.prefix,
          signal: interrupted.signal,
        })) {
          if (flags.json) await printJson(key === "" ? { type } : { type, key, version });
          else await print(key === "" ? type : `${type} ${printableWord(key)}`);
        }
      }),
  );
}
