import { type ChildProcess, spawn } from "node:child_process";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";

/** What `serve` tells a parent that started it with an IPC channel. It stops when the channel closes. */
export type ServeMessage = "listening" | "ready";

/** Settings by their flags' names, without the dashes. `undefined` leaves one out. */
export type Flags = Record<string, string | number | boolean | undefined>;

export interface ProcessOptions {
  /** Added to the parent's variables, of which the HYPERCACHE_* ones are not passed on. */
  env?: Record<string, string>;
  /** Arguments for Node itself, such as `--cpu-prof`. */
  nodeArgs?: string[];
  /** A command that execs Node in its own place, such as `ip netns exec a` or `taskset -c 0`. */
  wrapper?: string[];
  /** The path of the `hypercache` command; by default the one built beside this file. */
  command?: string;
  onSpawn?: (child: ChildProcess) => void;
  onLog?: (line: string) => void;
}

export interface Exit {
  code: number | null;
  signal: NodeJS.Signals | null;
}

const KEPT_LOG_LINES = 2_000;
const LOG_LINES_IN_ERRORS = 30;
const DEFAULT_WAIT_MS = 45_000;

/** One run of `hypercache serve` in a child process, which does not outlive its parent. */
export class NodeProcess {
  /** Resolves once the process is gone and all its output has been read. */
  readonly exited: Promise<Exit>;
  private readonly child: ChildProcess;
  private readonly lines: string[] = [];
  private readonly reached: Record<ServeMessage, Promise<void>>;

  constructor(flags: Flags, options: ProcessOptions = {}) {
    const command = options.command ?? fileURLToPath(new URL("../../cli/main.js", import.meta.url));
    const [program, ...args] = [
      ...(options.wrapper ?? []),
      process.execPath,
      ...(options.nodeArgs ?? []),
      command,
      "serve",
      ...toArguments(flags),
    ];
    this.child = spawn(program, args, {
      env: { ...inheritedVariables(), ...options.env },
      stdio: ["ignore", "pipe", "pipe", "ipc"],
    });
    const keep = (line: string): void => {
      if (this.lines.push(line) > KEPT_LOG_LINES) this.lines.shift();
      options.onLog?.(line);
    };
    for (const input of [this.child.stdout, this.child.stderr]) {
      if (input) createInterface({ input }).on("line", keep);
    }
    this.child.on("error", (error) => keep(error.message));
    this.exited = new Promise((resolve) =>
      this.child.once("close", (code, signal) => resolve({ code, signal })),
    );
    this.reached = { listening: this.heard("listening"), ready: this.heard("ready") };
    options.onSpawn?.(this.child);
  }

  get pid(): number {
    return this.child.pid ?? NaN;
  }

  get running(): boolean {
    return this.child.exitCode === null && this.child.signalCode === null;
  }

  /** The latest lines of its standard output and error. */
  logs(): string[] {
    return [...this.lines];
  }

  /** Rejects, with the end of the log, if the process ends first or the time runs out. */
  async until(stage: ServeMessage, timeoutMs = DEFAULT_WAIT_MS): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    const failure = await Promise.race([
      this.reached[stage],
      this.exited.then(
        ({ code, signal }) => `ended (${signal ?? `exit code ${code}`}) before it was ${stage}`,
      ),
      new Promise<string>((resolve) => {
        timer = setTimeout(resolve, timeoutMs, `was not ${stage} within ${timeoutMs} ms`);
      }),
    ]);
    clearTimeout(timer);
    if (typeof failure === "string") {
      throw new Error([`the node ${failure}:`, ...this.lines.slice(-LOG_LINES_IN_ERRORS)].join("\n"));
    }
  }

  /** Does nothing once the process has ended, so a reused process id is safe. */
  signal(signal: NodeJS.Signals): void {
    this.child.kill(signal);
  }

  private heard(stage: ServeMessage): Promise<void> {
    return new Promise((resolve) => {
      this.child.on("message", (message) => {
        if (message === stage) resolve();
      });
    });
  }
}

function toArguments(flags: Flags): string[] {
  return Object.entries(flags).flatMap(([name, value]) => {
    if (value === undefined) return [];
    if (typeof value === "boolean") return [value ? `--${name}` : `--no-${name}`];
    return [`--${name}=${value}`];
  });
}

function inheritedVariables(): NodeJS.ProcessEnv {
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("HYPERCACHE_")));
}
