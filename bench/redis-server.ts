import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { LOOPBACK, reservePort } from "../src/node/local/ports.js";
import { waitUntil } from "./wait.js";

export interface RedisServer extends AsyncDisposable {
  url: string;
  /** The primary's, then the replicas'. */
  pids: number[];
}

/** A real `redis-server` on loopback that keeps nothing on disk, with replicas that are in step. */
export async function startRedis(replicas = 0): Promise<RedisServer> {
  const directory = mkdtempSync(join(tmpdir(), "hypercache-bench-"));
  const kills: (() => void)[] = [];
  const exits: Promise<unknown>[] = [];
  const pids: number[] = [];
  const stop = (): void => {
    process.off("exit", stop);
    for (const kill of kills) kill();
    rmSync(directory, { recursive: true, force: true, maxRetries: 3 });
  };
  process.on("exit", stop);

  async function launch(readyLine: string, ...extra: string[]): Promise<number> {
    const port = await reservePort();
    const child = spawn("redis-server", [
      ...["--bind", LOOPBACK, "--port", `${port}`, "--dir", directory, "--dbfilename", `${port}.rdb`],
      ...["--save", "", "--repl-diskless-sync-delay", "0", ...extra],
    ]);
    kills.push(() => child.kill("SIGKILL"));
    await once(child, "spawn").catch((cause: unknown) => {
      throw new Error("redis-server is missing; on Debian: apt-get install redis-server", { cause });
    });
    pids.push(child.pid ?? 0);
    exits.push(once(child, "exit"));
    let log = "";
    child.stdout.on("data", (text: Buffer) => (log = (log + text.toString()).slice(-8_192)));
    const ready = (): boolean => {
      if (child.exitCode !== null) throw new Error(`redis-server ended:\n${log}`);
      return log.includes(readyLine);
    };
    await waitUntil("redis-server", ready, { everyMs: 1 });
    return port;
  }

  try {
    const port = await launch("Ready to accept connections");
    for (let i = 0; i < replicas; i++) {
      await launch("Finished with success", "--replicaof", LOOPBACK, `${port}`);
    }
    const dispose = async (): Promise<void> => {
      stop();
      await Promise.all(exits);
    };
    return { url: `redis://${LOOPBACK}:${port}`, pids, [Symbol.asyncDispose]: dispose };
  } catch (error) {
    stop();
    throw error;
  }
}
