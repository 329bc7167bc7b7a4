import { setTimeout as sleep } from "node:timers/promises";
import { inspect } from "node:util";
import { expect, vi } from "vitest";
import { isServing, type TopologyMember } from "../../src/model/topology.js";
import { httpStatusOf, PATIENTLY } from "../support/node-calls.js";
import type { LocalCluster } from "../support/processes.js";

/** A broken link is pinged several times in this. */
const MEND_MS = 500;

/** A node is ready before the others have heard so. Until they have, they pass it over as a primary. */
export async function untilViewsAgree({ nodes }: LocalCluster, headers: Record<string, string> = {}) {
  for (const { addresses } of nodes) {
    const serving = async () => {
      const reply = await fetch(`http://${addresses.management}/cluster/members`, { headers });
      return ((await reply.json()) as { members: TopologyMember[] }).members.filter(isServing);
    };
    await vi.waitFor(async () => expect(await serving()).toHaveLength(nodes.length), PATIENTLY);
  }
}

/**
 * A peer that is silent for half a second counts as out of reach, and a call that needs it is refused.
 * After a refusal that names a node which is running, this waits for that node to answer, and asks again.
 * Any other answer is final, and so is the third.
 */
export async function despitePauses<T>({ nodes }: LocalCluster, call: () => Promise<T>): Promise<T> {
  for (let tries = 1; ; tries++) {
    const answer = await call();
    const blamed = /: ([\w, ]+) cannot be reached/.exec(inspect(answer, { depth: 4 }))?.[1].split(", ");
    const paused = nodes.filter(({ id, running }) => running && blamed?.includes(id));
    if (paused.length === 0 || tries === 3) return answer;
    for (const { addresses } of paused) await httpStatusOf(addresses.management, "/health");
    await sleep(MEND_MS);
  }
}
