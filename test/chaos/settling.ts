import { setTimeout as sleep } from "node:timers/promises";
import type { Violation } from "../checkers/history.js";
import type { LocalNode } from "../support/processes.js";
import type { Rig } from "./rig.js";

const MOVEMENT = ["merkleKeysPulled", "merkleKeysDropped", "hintsQueued", "hintsReplayed", "transferKeys"];
const KEYS_PER_BATCH = 2_000;

/** Promise 6, once faults and writes have stopped: the counters come to rest, and every node answers alike. */
export async function checkSettling(rig: Rig, keys: string[], quietMs: number): Promise<Violation[]> {
  const movement = async (): Promise<string> => {
    const all = await Promise.all(rig.nodes.map((node) => rig.ask(node, "/dist/metrics")));
    return JSON.stringify(all.map((metrics) => MOVEMENT.map((name) => metrics[name])));
  };
  await rig.until("repair, hints and transfers have stopped", async () => {
    const before = await movement();
    await sleep(quietMs);
    return before === (await movement());
  });

  const violations: Violation[] = [];
  for (let first = 0; first < keys.length; first += KEYS_PER_BATCH) {
    const batch = keys.slice(first, first + KEYS_PER_BATCH);
    const answers: string[][] = [];
    for (const node of rig.nodes) answers.push(await readAll(node, batch));
    batch.forEach((key, i) => {
      const seen = answers.map((values) => values[i]);
      if (new Set(seen).size === 1 && !seen[0].startsWith("error")) return;
      violations.push({ rule: "it settles", message: `${key} reads as ${seen.join(", ")}`, calls: [] });
    });
  }
  return violations;
}

async function readAll(node: LocalNode, keys: string[]): Promise<string[]> {
  const response = await fetch(`http://${node.addresses.api}/v1/cache/batch/get`, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify({ keys }),
  });
  const { results } = (await response.json()) as { results: { version?: number; error?: string }[] };
  return results.map(({ version, error }) => (error ? `error: ${error}` : String(version ?? "a miss")));
}
