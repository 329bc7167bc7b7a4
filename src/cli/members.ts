import type { Command } from "commander";
import { CacheError } from "../model/errors.js";
import { printableWord } from "../model/printable.js";
import { AdminSession } from "./admin-session.js";
import { type ConnectionFlags, withConnectionFlags } from "./connection.js";
import { complain, print, printJson } from "./outcome.js";

const SLOW_MS = 3_000;

export function defineDrain(command: Command): void {
  command.description("Move clients away from a node and stop it. It keeps its place for a restart.");
  defineDeparture(command, "drain", "drained");
}

export function defineLeave(command: Command): void {
  command.description("Hand a node's partitions to the others, take it out of the ring and stop it.");
  defineDeparture(command, "leave", "left");
}

function defineDeparture(command: Command, method: "drain" | "leave", done: string): void {
  command.argument("[node]", "its id; left out, the node at --endpoint");
  withConnectionFlags(command).action((id: string | undefined, flags: ConnectionFlags) =>
    AdminSession.run(flags, async (session) => {
      if (id === undefined && session.endpoints.length > 1) {
        throw new CacheError("BAD_REQUEST", `with several endpoints, name the node to ${method}`);
      }
      const view = await session.view();
      const meant = id ?? view.node;
      await explainIfSlow(
        session.member(view, meant)[method](meant),
        `the ${method} is under way, and Ctrl-C does not stop it`,
      );
      await announce(flags, meant, done);
    }),
  );
}

export function defineRemove(command: Command): void {
  command
    .description(
      "Take a node that is down out of the ring. For a crash, it waits until the lease has run out.",
    )
    .argument("<node>", "its id")
    .option("--force", "wait for no lease or majority; every node that is down must be gone for good");
  withConnectionFlags(command).action((id: string, flags: ConnectionFlags & { force?: boolean }) =>
    AdminSession.run(flags, async (session) => {
      const { through } = await session.view();
      await explainIfSlow(
        through.remove(id, flags.force ?? false),
        "waiting for a majority and for the node's lease to run out, at most remove-after",
      );
      await announce(flags, id, "removed");
    }),
  );
}

function explainIfSlow(work: Promise<void>, explanation: string): Promise<void> {
  const timer = setTimeout(complain, SLOW_MS, explanation);
  return work.finally(() => clearTimeout(timer));
}

function announce(flags: ConnectionFlags, node: string, done: string): Promise<void> {
  return flags.json ? printJson({ node, [done]: true }) : print(`${printableWord(node)} ${done}`);
}
