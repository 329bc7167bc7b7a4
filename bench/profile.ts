import { readdirSync, readFileSync } from "node:fs";
import type { Profiler } from "node:inspector";
import { join } from "node:path";

const LISTED_FUNCTIONS = 30;

let directory: string | undefined;
let started = 0;

/** From now on each Node process that a suite starts writes a CPU profile there as it exits. */
export function profileInto(path: string): void {
  directory = path;
}

/** Node's arguments for one process; none unless profiles are wanted. */
export function profileArgs(role: string): string[] {
  if (directory === undefined) return [];
  return ["--cpu-prof", `--cpu-prof-dir=${directory}`, `--cpu-prof-name=${role}.${++started}.cpuprofile`];
}

export function isProfiling(): boolean {
  return directory !== undefined;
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
  for (const file of readdirSync(path).sort()) {
    const [role] = file.split(".");
    const selfUs = roles.get(role) ?? new Map<string, number>();
    roles.set(role, selfUs);
    addSelfTimes(selfUs, JSON.parse(readFileSync(join(path, file), "utf8")) as Profiler.Profile);
  }
  const sections = [...roles].map(([role, selfUs]) => {
    selfUs.delete("(idle)");
    const busyUs = [...selfUs.values()].reduce((a, b) => a + b, 0);
    const lines = [...selfUs]
      .sort(([, a], [, b]) => b - a)
      .slice(0, LISTED_FUNCTIONS)
      .map(([label, us]) => `${((100 * us) / busyUs).toFixed(1).padStart(6)}%  ${label}`);
    return [`${role}, busy for ${(busyUs / 1e6).toFixed(1)} s:`, ...lines].join("\n");
  });
  return sections.join("\n\n");
}
