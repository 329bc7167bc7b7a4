import { existsSync, readdirSync, readFileSync, renameSync } from "node:fs";
import type { Profiler } from "node:inspector";
import { join } from "node:path";
import { waitUntil } from "./wait.js";

const LISTED_FUNCTIONS = 30;
/** Waiting, and the profiler starting itself. */
const NOT_WORK = ["(idle)", "dispatch"];

let directory: string | undefined;
let taken = 0;

/** From now on `profiled` writes CPU profiles there. */
export function profileInto(path: string): void {
  directory = path;
}

/** The arguments that let a Node process be profiled; none unless profiles are wanted. */
export function profileArgs(): string[] {
  if (directory === undefined) return [];
  const probe = new URL("profile-probe.js", import.meta.url);
  probe.searchParams.set("directory", directory);
  return ["--import", probe.href];
}

/** Profiles processes that were started with `profileArgs`, by role, for the length of `work` alone. */
export async function profiled<T>(roles: Record<string, number[]>, work: () => Promise<T>): Promise<T> {
  if (directory === undefined) return work();
  const path = directory;
  const pids = Object.values(roles).flat();
  async function toggle(until: string): Promise<void> {
    for (const pid of pids) process.kill(pid, "SIGUSR2");
    await waitUntil("the profiler", () => pids.every((pid) => existsSync(join(path, `${pid}.${until}`))));
  }
  await toggle("running");
  const result = await work();
  await toggle("cpuprofile");
  for (const [role, members] of Object.entries(roles)) {
    for (const pid of members) {
      renameSync(join(path, `${pid}.cpuprofile`), join(path, `${role}.${++taken}.cpuprofile`));
    }
  }
  return result;
}

function addSelfTimes(selfUs: Map<string, number>, profile: Profiler.Profile): void {
  const { nodes, samples = [], timeDeltas = [] } = profile;
  const labels = new Map(
    nodes.map(({ id, callFrame: { functionName, url, lineNumber } }) => {
      const place = url && ` ${url.replace(/.*\/(dist|node_modules)\//, "")}:${lineNumber + 1}`;
      return [id, (functionName || "(anonymous)") + place];
    }),
  );
  samples.forEach((id, index) => {
    const label = labels.get(id) ?? "";
    selfUs.set(label, (selfUs.get(label) ?? 0) + timeDeltas[index]);
  });
}

/** For each role, over all its processes, the functions with the largest shares of its busy time. */
export function summariseProfiles(path: string): string {
  const roles = new Map<string, Map<string, number>>();
  for (const file of readdirSync(path)
    .filter((name) => name.endsWith(".cpuprofile"))
    .sort()) {
    const [role] = file.split(".");
    const selfUs = roles.get(role) ?? new Map<string, number>();
    roles.set(role, selfUs);
    addSelfTimes(selfUs, JSON.parse(readFileSync(join(path, file), "utf8")) as Profiler.Profile);
  }
  const sections = [...roles].map(([role, selfUs]) => {
    for (const label of NOT_WORK) selfUs.delete(label);
    const busyUs = [...selfUs.values()].reduce((a, b) => a + b, 0);
    const lines = [...selfUs]
      .sort(([, a], [, b]) => b - a)
      .slice(0, LISTED_FUNCTIONS)
      .map(([label, us]) => `${((100 * us) / busyUs).toFixed(1).padStart(6)}%  ${label}`);
    return [`${role}, busy for ${(busyUs / 1e6).toFixed(1)} s:`, ...lines].join("\n");
  });
  return sections.join("\n\n");
}
