import { type Command, Option } from "commander";
import type { ServeMessage } from "../node/local/node-process.js";
import { resolveSettings } from "../node/settings/resolve.js";
import { SECTIONS, type Settings } from "../node/settings/schema.js";
import { describeDefault, flagOf, type Setting } from "../node/settings/setting.js";
import {
  CONFIG_VARIABLE,
  fromFile,
  fromFlags,
  fromVariables,
  unknownVariables,
} from "../node/settings/sources.js";
import { complain, EXIT } from "./outcome.js";

/** A terminal and npm each pass on the same Ctrl-C. Only a later one means "stop now". */
const SAME_INTERRUPT_MS = 1_000;
/** Time for the last log lines. A reader that has stalled must not hold the process. */
const LINGER_MS = 500;

export function defineServe(command: Command): void {
  command
    .description(
      "Run one node. Each setting is a flag (--max-bytes), a variable (HYPERCACHE_MAX_BYTES) and a key in " +
        "the --config file (max-bytes), in that order of precedence.",
    )
    .option("--config <file>", `settings in YAML or JSON; also ${CONFIG_VARIABLE}`)
    .action((flags: Record<string, unknown> & { config?: string }) => {
      const path = flags.config ?? (process.env[CONFIG_VARIABLE] || undefined);
      const inFile = path === undefined ? [] : fromFile(path);
      return serve(resolveSettings([...inFile, ...fromVariables(process.env), ...fromFlags(flags)]));
    });
  for (const { title, settings } of SECTIONS) {
    command.optionsGroup(`${title}:`);
    for (const [key, setting] of Object.entries(settings)) addSetting(command, flagOf(key), setting);
  }
}

function addSetting(command: Command, flag: string, setting: Setting): void {
  const { placeholder, isList } = setting.kind;
  const help = `${setting.help.replaceAll("`", "")} (default: ${describeDefault(setting)})`;
  if (placeholder === "") {
    command.option(`--${flag} [true|false]`, help).addOption(new Option(`--no-${flag}`).hideHelp());
  } else if (isList) {
    command.option(`--${flag} <${placeholder}>`, help, (item, earlier: string[] = []) => [...earlier, item]);
  } else {
    command.option(`--${flag} <${placeholder}>`, help);
  }
}

async function serve(settings: Settings): Promise<void> {
  const signalled = firstSignal();
  followParent();
  // A cache outlives the reader of its log.
  process.stdout.on("error", () => undefined);

  // Loaded late, so that `--help` and a bad setting are quick.
  const { assembleNode } = await import("../node/assemble.js");
  const { handle, log } = await assembleNode(settings, { variables: process.env });
  const ignored = unknownVariables(process.env);
  if (ignored.length > 0) log.warn({ variables: ignored }, "ignoring variables that are not settings");
  tellParent("listening");

  handle.ready().then(
    () => {
      log.info({}, "ready");
      tellParent("ready");
    },
    () => undefined,
  );
  void signalled.then(() => handle.close());

  const fatal = await handle.stopped;
  setTimeout(() => process.exit(), LINGER_MS).unref();
  if (fatal === undefined) return log.info({}, "stopped");
  log.error({ cause: fatal.message }, "stopped");
  complain(fatal.message);
  process.exitCode = EXIT.failed;
}

function firstSignal(): Promise<void> {
  return new Promise((resolve) => {
    let firstAtMs: number | undefined;
    const onSignal = (signal: NodeJS.Signals): void => {
      firstAtMs ??= performance.now();
      if (signal === "SIGINT" && performance.now() - firstAtMs > SAME_INTERRUPT_MS) process.exit(EXIT.failed);
      resolve();
    };
    process.on("SIGTERM", onSignal).on("SIGINT", onSignal);
  });
}

/** A node that was started with an IPC channel, as `dev` starts them, ends with its parent. */
function followParent(): void {
  if (process.send === undefined) return;
  if (!process.connected) process.exit(EXIT.failed);
  process.once("disconnect", () => process.exit(EXIT.failed));
  process.channel?.unref();
}

function tellParent(message: ServeMessage): void {
  if (process.connected) process.send?.(message, () => undefined);
}
