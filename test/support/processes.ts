import { spawn } from "node:child_process";
import { fileURLToPath } from "node:url";
import { LocalCluster } from "../../src/node/local/local-cluster.js";
import { LocalNode } from "../../src/node/local/local-node.js";
import type { Flags, ProcessOptions } from "../../src/node/local/node-process.js";
import { killWithThisProcess } from "./watchdog.js";

export type { Flags, LocalCluster, LocalNode, ProcessOptions };

/** Tests run the built command, as users do. */
export const COMMAND = fileURLToPath(new URL("../../dist/src/cli/main.js", import.meta.url));

/**
 * Arguments for Node. Most processes of a test end before TurboFan, V8's top compiler, has paid for itself,
 * and it takes up to a fifth of their work. The long runs outside Vitest keep it.
 */
export const SHORT_LIVED = process.env.VITEST ? ["--no-opt"] : [];

/** For a node whose speed or memory matters: V8 as it runs in production. */
export const UNDER_LOAD = { underLoad: true };

type TestOptions = ProcessOptions & Partial<typeof UNDER_LOAD>;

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
  options: TestOptions | ((index: number) => TestOptions) = {},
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
  const child = spawn(process.execPath, [...SHORT_LIVED, COMMAND, ...args], {
    env: { PATH: process.env.PATH, ...env },
  });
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

function forTests({ underLoad, ...options }: TestOptions): ProcessOptions {
  // A test's servers trust only the certificates that it makes, and need not read the machine's.
  const env = { NODE_EXTRA_CA_CERTS: "", ...options.env };
  const nodeArgs = [...(underLoad ? [] : SHORT_LIVED), ...(options.nodeArgs ?? [])];
  return { command: COMMAND, onSpawn: killWithThisProcess, ...options, env, nodeArgs };
}
