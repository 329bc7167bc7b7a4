import { describe, expect, onTestFailed, onTestFinished, test } from "vitest";
import { connect } from "../../clients/typescript/src/index.js";
import { judge } from "../chaos/judge.js";
import { Rig, type StopSignal } from "../chaos/rig.js";
import { Workload } from "../chaos/workload.js";
import { describeViolation } from "../checkers/history.js";
import { Random } from "../sim/world/random.js";
import { eventually } from "../support/eventually.js";
import { type Flags, type LocalNode, printLogs, runCommand } from "../support/processes.js";

const KEYS = Array.from({ length: 1_000 }, (_, i) => `key:${i}`);

async function startRig(size: number, flags: Flags = {}): Promise<Rig> {
  const rig = new Rig(flags);
  onTestFinished(() => rig.close());
  onTestFailed(() => printLogs(rig.everyNode));
  await rig.start(size);
  return rig;
}

/** Over REST, so that this very node is asked, whatever the others think of it. */
async function batch(node: LocalNode, route: "get" | "put", body: object) {
  const response = await fetch(`http://${node.addresses.api}/v1/cache/batch/${route}`, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify(body),
  });
  const { results } = (await response.json()) as { results?: { value?: string; error?: string }[] };
  return results ?? KEYS.map(() => ({ value: undefined, error: response.statusText }));
}

async function writeAll(node: LocalNode, value: string) {
  const results = await batch(node, "put", { items: KEYS.map((key) => ({ key, value })) });
  expect(results.find(({ error }) => error)).toBeUndefined();
}

/** How many keys read as each value, as "miss" and as "error". */
async function readAll(node: LocalNode) {
  const counts: Record<string, number> = {};
  for (const { value, error } of await batch(node, "get", { keys: KEYS })) {
    const answer = error ? "error" : value === undefined ? "miss" : atob(value);
    counts[answer] = (counts[answer] ?? 0) + 1;
  }
  return counts;
}

/** They are one cluster, with no other member, and each reads what one has written. */
async function expectToServe(rig: Rig) {
  await rig.rest();
  await writeAll(rig.nodes[0], "latest");
  for (const node of rig.nodes) expect(await readAll(node)).toEqual({ latest: KEYS.length });
}

async function membersKnownTo(rig: Rig, node: LocalNode) {
  const { members } = await rig.ask(node, "/cluster/members");
  return members as { id: string; state: string }[];
}

/** Leaves three new nodes, of which the first has joined the old cluster just before its last node went. */
async function replaceWithBriefOverlap(rig: Rig, signal: StopSignal) {
  const [last, ...others] = rig.nodes;
  await Promise.all(others.map((node) => rig.retire(node, signal)));
  const [first, ...later] = [await rig.reserve(), await rig.reserve(), await rig.reserve()];
  rig.respawn(first);
  await eventually(async () =>
    expect(await membersKnownTo(rig, first)).toContainEqual(expect.objectContaining({ id: last.id })),
  );
  await rig.retire(last, signal);
  await Promise.all(later.map((node) => rig.respawn(node).process.until("listening")));
}

// The switchboard needs the whole of 127.0.0.0/8, which only Linux gives to loopback.
describe.runIf(process.platform === "linux")("real nodes whose members change", { timeout: 300_000 }, () => {
  test("two that were removed bring no old value back when the other three restart", async () => {
    const rig = await startRig(5, { "remove-after": "5s" });
    const [cutOff, majority] = [rig.nodes.slice(0, 2), rig.nodes.slice(2)];
    await writeAll(majority[0], "old");
    rig.cut(cutOff, majority);
    await rig.untilAlone(majority);
    await eventually(() => writeAll(majority[0], "new"));

    await Promise.all(majority.map((node) => node.kill()));
    // Late messages from the three would tell the two of their removal.
    rig.mend({ lossy: true });
    await Promise.all(majority.map((node) => rig.respawn(node).process.until("listening")));
    const readEverywhere = async () => {
      for (const node of rig.nodes)
        expect((await readAll(node)).old, `old values from ${node.id}`).toBeUndefined();
    };
    let isAtRest = false;
    const rested = rig.rest().finally(() => (isAtRest = true));
    const keepReading = async () => {
      while (!isAtRest) await readEverywhere();
    };
    await Promise.all([rested, keepReading()]);
    await readEverywhere();
    await expectToServe(rig);
  });

  test.for(["SIGKILL", "SIGTERM"] as const)(
    "three new ones serve by themselves, although one met an old one before its %s",
    async (signal) => {
      const rig = await startRig(3, { "remove-after": "5s" });
      await replaceWithBriefOverlap(rig, signal);
      await expectToServe(rig);
    },
  );

  test("remove --force frees such new ones long before remove-after", async () => {
    const rig = await startRig(3, { "remove-after": "1h" });
    const oldIds = rig.nodes.map(({ id }) => id);
    await replaceWithBriefOverlap(rig, "SIGKILL");
    const [asked] = rig.nodes;
    const oldMembers = async () => (await membersKnownTo(rig, asked)).filter(({ id }) => oldIds.includes(id));
    await eventually(async () => {
      for (const { state } of await oldMembers()) expect(["dead", "left"]).toContain(state);
    });
    for (const id of oldIds) {
      const { code, stderr } = await runCommand([
        "remove",
        id,
        "--force",
        "--endpoint",
        asked.addresses.grpc,
      ]);
      // One forced removal takes every node that is down, so the next may find nothing to do.
      const isMember = (await oldMembers()).some((member) => member.id === id);
      if (isMember) expect(code, stderr).toBe(0);
    }
    await expectToServe(rig);
  });

  test.for([
    { when: "has exited", waitsForExit: true },
    { when: "has been told to stop", waitsForExit: false },
  ])(
    "a Deployment's roll costs no error and no key, if each pod starts once an old one $when",
    async ({ waitsForExit }) => {
      const rig = await startRig(3);
      await writeAll(rig.nodes[0], "kept");
      await using client = await connect({ endpoints: rig.endpoints, serializer: "text" });
      const workload = new Workload(rig, [client], new Random(1), 60);
      try {
        const exits: Promise<void>[] = [];
        for (const node of [...rig.nodes]) {
          await (await rig.grow()).ready();
          exits.push(rig.retire(node, "SIGTERM"));
          if (waitsForExit) await exits.at(-1);
        }
        await Promise.all(exits);
        const callsSoFar = workload.calls.length;
        await eventually(() => expect(workload.calls.length).toBeGreaterThan(callsSoFar + 200));
      } finally {
        await workload.stop();
      }
      const roll = { name: "replace all, new one first", fromMs: 0, toMs: Infinity } as const;
      expect(judge(workload, [roll]).slice(0, 5).map(describeViolation)).toEqual([]);
      for (const node of rig.nodes) expect(await readAll(node)).toEqual({ kept: KEYS.length });
    },
  );
});
