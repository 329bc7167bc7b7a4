import { spawnSync } from "node:child_process";
import { SYSTEM_TOOLS, type SystemTool } from "../../scripts/system-tools.js";

const found = new Map<SystemTool, boolean>();

/**
 * For `describe.skipIf(!hasTool("redis-server"))`. Says how to get a missing tool; under CI it
 * throws instead, so that nothing is skipped unnoticed.
 */
export function hasTool(tool: SystemTool): boolean {
  const known = found.get(tool);
  if (known !== undefined) return known;
  const { probe, packages } = SYSTEM_TOOLS[tool];
  const present = spawnSync("sh", ["-c", probe], { stdio: "ignore" }).status === 0;
  if (!present) {
    const advice = `${tool} is missing; on Debian: apt-get install ${packages.join(" ")}`;
    if (process.env.CI) throw new Error(advice);
    process.stderr.write(`Skipping tests: ${advice}\n`);
  }
  found.set(tool, present);
  return present;
}
