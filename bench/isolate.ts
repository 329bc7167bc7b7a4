import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import { profileArgs } from "./profile.js";

export interface Call {
  moduleUrl: string;
  name: string;
  args: unknown[];
}

export type Reply = { result: unknown } | { error: string };

/**
 * A process of its own for one contender, so that no other code shapes its heap or what the JIT
 * has learnt. It may call `gc()`, and it ends with its parent.
 */
export class Isolate implements AsyncDisposable {
  private readonly child: ChildProcess = fork(new URL("isolate-child.js", import.meta.url), {
    execArgv: [...process.execArgv, "--expose-gc", ...profileArgs()],
    serialization: "advanced",
  });
  private readonly exited = once(this.child, "exit");

  get pid(): number {
    return this.child.pid ?? 0;
  }

  /** Calls `task`, which `moduleUrl` must export under its own name. One call at a time. */
  async call<Args extends unknown[], Result>(
    moduleUrl: string,
    task: (...args: Args) => Result,
    ...args: Args
  ): Promise<Awaited<Result>> {
    this.child.send({ moduleUrl, name: task.name, args } satisfies Call);
    const [reply] = (await Promise.race([
      once(this.child, "message"),
      this.exited.then((status) => [{ error: `its process ended (${status.join(" ").trim()})` }]),
    ])) as [Reply];
    if ("error" in reply) throw new Error(`${task.name}: ${reply.error}`);
    return reply.result as Awaited<Result>;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (this.child.connected) this.child.disconnect();
    await this.exited;
  }
}

/** One call in a fresh process: `isolated(import.meta.url, timeGets, { keys: 1000 })`. */
export async function isolated<Args extends unknown[], Result>(
  moduleUrl: string,
  task: (...args: Args) => Result,
  ...args: Args
): Promise<Awaited<Result>> {
  await using isolate = new Isolate();
  return await isolate.call(moduleUrl, task, ...args);
}
