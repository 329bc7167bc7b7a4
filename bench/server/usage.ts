/** What other processes have used so far, from Linux's /proc. Each figure is a sum over `pids`. */
import { readFileSync } from "node:fs";

const MS_PER_CLOCK_TICK = 10;

function sum(pids: number[], file: string, parse: (text: string) => number): number {
  return pids.reduce((total, pid) => total + parse(readFileSync(`/proc/${pid}/${file}`, "utf8")), 0);
}

/** User and system time of all threads. */
export function cpuMs(pids: number[]): number {
  return sum(pids, "stat", (text) => {
    const [userTicks, systemTicks] = text.slice(text.lastIndexOf(")")).split(" ").slice(12);
    return (Number(userTicks) + Number(systemTicks)) * MS_PER_CLOCK_TICK;
  });
}

export function residentBytes(pids: number[]): number {
  return sum(pids, "status", (text) => Number(/^VmRSS:\s+(\d+)/m.exec(text)?.[1]) * 1024);
}

/** To sockets, pipes and files alike, so an upper bound on what went over the network. */
export function writtenBytes(pids: number[]): number {
  return sum(pids, "io", (text) => Number(/^wchar: (\d+)/m.exec(text)?.[1]));
}
