import { type ChildProcess, spawn } from "node:child_process";
import type { Socket } from "node:net";
import { fileURLToPath } from "node:url";
import { LocalCluster } from "../../src/node/local/local-cluster.js";
import { LocalNode } from "../../src/node/local/local-node.js";
import type { Flags, ProcessOptions } from "../../src/node/local/node-process.js";

export type { Flags, LocalCluster, LocalNode, ProcessOptions };

/** Tests run the built command, as users do. */
export const COMMAND = fileURLToPath(new URL("../../dist/src/cli/main.js", import.meta.url));

/** A node with its ports reserved, not yet started: call `spawn()`. End it with `kill()`. */
export function reserveNode(flags: Flags = {}, options: ProcessOptions = {}): Promise<LocalNode> {
  return LocalNode.reserve({ "node-id": "n1", ...flags }, forTests(options));
}

/** One ready `hypercache serve` process. End it with `kill()`. */
export async function startServer(flags: Flags = {}, options: ProcessOptions = {}): Promise<LocalNode> {
  const node = (await reserveNode(flags, options)).spawn();
  try {
    await node.ready();
  } catch (error) {
    await node.kill();
    throw error;
  }
  return node;
}

/** A ready cluster of nodes n1, n2 and so on. End it with `close()`. */
export function startCluster(
  size: number,
  flags: Flags | ((index: number) => Flags) = {},
  options: ProcessOptions | ((index: number) => ProcessOptions) = {},
): Promise<LocalCluster> {
  const optionsOf = (index: number) => forTests(typeof options === "function" ? options(index) : options);
  return new LocalCluster(flags, optionsOf).start(size);
}

/** For `onTestFailed(() => printLogs(cluster.nodes))`. */
export function printLogs(nodes: LocalNode[]): void {
  for (const node of nodes) console.error([`--- ${node.id}`, ...node.process.logs().slice(-60)].join("\n"));
}

export interface CommandResult {
  code: number | null;
  stdout: string;
  stderr: string;
  /** Standard output, undecoded. */
  bytes: Buffer;
}

export interface CommandOptions {
  env?: Record<string, string>;
  input?: string | Uint8Array;
}

/** Starts `hypercache` with these arguments. `output()` is what it has printed so far. */
export function spawnCommand(args: string[], { env, input }: CommandOptions = {}) {
  const child = spawn(process.execPath, [COMMAND, ...args], { env: { PATH: process.env.PATH, ...env } });
  killWithThisProcess(child);
  const stdout: Buffer[] = [];
  const stderr: Buffer[] = [];
  child.stdout.on("data", (chunk: Buffer) => stdout.push(chunk));
  child.stderr.on("data", (chunk: Buffer) => stderr.push(chunk));
  child.stdin.on("error", () => undefined).end(input);
  const finished = new Promise<CommandResult>((resolve) => {
    child.once("close", (code) => {
      const bytes = Buffer.concat(stdout);
      resolve({ code, bytes, stdout: bytes.toString(), stderr: Buffer.concat(stderr).toString() });
    });
  });
  return { child, finished, output: () => Buffer.concat(stdout).toString() };
}

/** Runs `hypercache` to its end. */
export function runCommand(args: string[], options?: CommandOptions): Promise<CommandResult> {
  return spawnCommand(args, options).finished;
}

/**
 * Makes sure that a child ends with this process, even if this one is killed and the child is
 * frozen: a shell waits for the end of a pipe that only this process holds open.
 */
export function killWithThisProcess(child: ChildProcess): void {
  if (child.pid === undefined) return;
  const watchdog = spawn("sh", ["-c", 'read -r _ || kill -KILL "$0"', String(child.pid)], {
    stdio: ["pipe", "ignore", "ignore"],
    detached: true,
  });
  watchdog.unref();
  (watchdog.stdin as Socket).on("error", () => undefined).unref();
  child.once("exit", () => watchdog.stdin.end("ended\n"));
}

function forTests(options: ProcessOptions): ProcessOptions {
  return { command: COMMAND, onSpawn: killWithThisProcess, ...options };
}
