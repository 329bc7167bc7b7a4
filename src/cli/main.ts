#!/usr/bin/env node
import { Command, CommanderError } from "commander";
import { packageVersion } from "../model/installation.js";
import { printable } from "../model/printable.js";
import { EXIT, reportFailure } from "./outcome.js";

type Define = (command: Command) => void;

/** Only the command that is named is loaded: a `get` should not pay for the server. */
const COMMANDS: [name: string, summary: string, load: () => Promise<Define>][] = [
  ["serve", "run one node", async () => (await import("./serve.js")).defineServe],
  ["dev", "run a local cluster of real processes", async () => (await import("./dev.js")).defineDev],
  ["get", "print a key's value", async () => (await import("./keys.js")).defineGet],
  ["set", "store a value", async () => (await import("./keys.js")).defineSet],
  ["del", "delete keys", async () => (await import("./keys.js")).defineDel],
  ["scan", "list keys", async () => (await import("./listing.js")).defineScan],
  ["watch", "print changes as they happen", async () => (await import("./listing.js")).defineWatch],
  ["owners", "name the nodes that hold a key", async () => (await import("./keys.js")).defineOwners],
  ["status", "show every member of the cluster", async () => (await import("./status.js")).defineStatus],
  ["drain", "stop a node that will come back", async () => (await import("./members.js")).defineDrain],
  ["leave", "hand a node's data over and stop it", async () => (await import("./members.js")).defineLeave],
  ["remove", "take a dead node out of the ring", async () => (await import("./members.js")).defineRemove],
];

async function run(args: string[]): Promise<void> {
  const program = new Command("hypercache")
    .description("A replicated in-memory cache served over gRPC.")
    .version(packageVersion())
    .enablePositionalOptions()
    .exitOverride()
    .configureOutput({ outputError: (message, write) => write(usageMessage(message)) });
  const named = args[0] === "help" ? args[1] : args[0];
  for (const [name, summary, load] of COMMANDS) {
    const command = program.command(name).description(summary);
    if (name === named) (await load())(command);
  }
  await program.parseAsync(args, { from: "user" });
}

/** The value of a misspelt option is left out, since it may be a secret. */
function usageMessage(message: string): string {
  const text = message.replace(/^error: /, "hypercache: ").replace(/(unknown option '[^=']*)=.*'/s, "$1'");
  return text.split("\n").map(printable).join("\n");
}

try {
  await run(process.argv.slice(2));
} catch (thrown) {
  if (thrown instanceof CommanderError) process.exitCode = thrown.exitCode === 0 ? EXIT.done : EXIT.misused;
  else reportFailure(thrown);
}

// A connection attempt that nothing answers would hold the process long after its result is known.
for (const stream of [process.stdout, process.stderr]) {
  if (stream.writableLength > 0) await new Promise((resolve) => stream.write("", resolve));
}
process.exit();
