import { expect, vi } from "vitest";
import { isServing, type TopologyMember } from "../../src/model/topology.js";
import { PATIENTLY } from "../support/node-calls.js";
import type { LocalCluster } from "../support/processes.js";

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
