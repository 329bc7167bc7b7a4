/** What other processes have used so far, from Linux's /proc. Each figure is a sum over `pids`. */
import { readdirSync, readFileSync } from "node:fs";

function sum(paths: (number | string)[], file: string, parse: (text: string) => number): number {
  return paths.reduce<number>(
    (total, path) => total + parse(readFileSync(`/proc/${path}/${file}`, "utf8")),
    0,
  );
}

/** User and system time of all threads, from the scheduler: `stat` counts only in steps of 10 ms. */
export function cpuMs(pids: number[]): number {
  const threads = pids.flatMap((pid) => readdirSync(`/proc/${pid}/task`).map((id) => `${pid}/task/${id}`));
  return sum(threads, "schedstat", (text) => parseInt(text) / 1e6);
}

export function residentBytes(pids: number[]): number {
  return sum(pids, "status", (text) => Number(/^VmRSS:\s+(\d+)/m.exec(text)?.[1]) * 1024);
}

/** To sockets, pipes and files alike, so an upper bound on what went over the network. */
export function writtenBytes(pids: number[]): number {
  return sum(pids, "io", (text) => Number(/^wchar: (\d+)/m.exec(text)?.[1]));
}
