import { type ChildProcess, spawn } from "node:child_process";
import type { Socket } from "node:net";

/** Each line that it reads names all the children. Its input ends only with this process. */
const SCRIPT = 'while read -r line; do pids=$line; done; [ -z "$pids" ] || kill -KILL $pids';

const children = new Set<number>();
let watchdog: Socket | undefined;

/** Makes sure that a child ends with this process, even if this one is killed and the child is frozen. */
export function killWithThisProcess(child: ChildProcess): void {
  const { pid } = child;
  if (pid === undefined) return;
  children.add(pid);
  tellWatchdog();
  child.once("exit", () => {
    children.delete(pid);
    tellWatchdog();
  });
}

function tellWatchdog(): void {
  if (watchdog === undefined) {
    const shell = spawn("sh", ["-c", SCRIPT], { stdio: ["pipe", "ignore", "ignore"], detached: true });
    shell.unref();
    watchdog = (shell.stdin as Socket).unref();
  }
  watchdog.write(`${[...children].join(" ")}\n`);
}
