import { afterAll, beforeAll, beforeEach, expect, test, vi } from "vitest";
import { connect } from "../../clients/typescript/src/index.js";
import { AdminClient } from "../../src/rpc/admin/client.js";
import { healthOf, httpStatusOf, PATIENTLY } from "../support/node-calls.js";
import {
  type LocalCluster,
  type LocalNode,
  printLogs,
  runCommand,
  startCluster,
} from "../support/processes.js";

// One cluster's story: each test goes on from where the one before ended.
const KEYS = Array.from({ length: 200 }, (_, index) => `key:${index}`);
const valueOf = (key: string) => key.padEnd(1_000, ".");

let cluster: LocalCluster;
let newcomer: LocalNode;

const connectToFirst = () =>
  connect({ endpoints: [cluster.nodes[0].addresses.grpc], serializer: "text", timeoutMs: 30_000 });

const hypercache = (...args: string[]) =>
  runCommand([...args, "--endpoint", cluster.nodes[0].addresses.grpc, "--timeout", "30s"]);

async function ask<T>(node: LocalNode, question: (client: AdminClient) => Promise<T>) {
  const client = new AdminClient(node.addresses.grpc, { timeoutMs: 30_000 });
  return question(client).finally(() => client.close());
}

const members = async () =>
  (await ask(cluster.nodes[0], (client) => client.members())).members
    .map(({ id, state }) => `${id} ${state}`)
    .sort();

const settled = () =>
  vi.waitFor(async () => {
    for (const node of cluster.nodes.filter(({ running }) => running)) {
      expect(await ask(node, (client) => client.status())).toMatchObject({
        ready: true,
        progress: { rebalancing: false },
      });
    }
  }, PATIENTLY);

async function expectEveryKey() {
  const cache = await connectToFirst();
  const values = await cache.getMany(KEYS).finally(() => cache.close());
  expect(KEYS.filter((key, index) => values[index] !== valueOf(key))).toEqual([]);
}

beforeAll(async () => {
  cluster = await startCluster(3);
  const cache = await connectToFirst();
  await cache.setMany(KEYS.map((key) => ({ key, value: valueOf(key) })));
  await cache.close();
});
beforeEach(({ onTestFailed }) => onTestFailed(() => printLogs(cluster.nodes)));
afterAll(() => cluster.close());

test("a node that is still copying is alive but not serving, and status shows how far it is", async () => {
  const seeds = cluster.nodes[0].addresses.peer.replace("127.0.0.1", "localhost");
  newcomer = await cluster.add({ seeds, "transfer-rate": "100B" });
  await newcomer.process.until("listening");
  const owned = async () => (await ask(newcomer, (client) => client.status())).progress?.partitionsOwned;
  await expect.poll(owned, PATIENTLY).toBeGreaterThan(0);

  expect(await healthOf(newcomer.addresses.grpc)).toBe("NOT_SERVING");
  expect(await httpStatusOf(newcomer.addresses.management, "/ready")).toBe(503);
  expect(await httpStatusOf(newcomer.addresses.management, "/health")).toBe(200);
  // The newcomer may know of its place before n1 does, and a busy node is suspected for a moment.
  await vi.waitFor(async () => {
    const { stdout } = await hypercache("status");
    expect(stdout).toContain("3 of 4 ready, replication 3, rebalancing");
    expect(stdout).toMatch(/^n1 +\S+ +alive +ready +(\d+)\/\1 /m);
    expect(stdout).toMatch(/^n4 +\S+ +alive +joining +(\d+)\/(?!\1 )\d+ /m);
  }, PATIENTLY);
});

test("it serves once it holds its partitions", async () => {
  expect(await newcomer.stop()).toMatchObject({ code: 0 });
  await newcomer.spawn({ "transfer-rate": 0, "stay-after-leave": true }).ready();
  expect(await healthOf(newcomer.addresses.grpc)).toBe("SERVING");
  await settled();
  await expectEveryKey();
});

test("remove refuses a node that is up", async () => {
  expect(await hypercache("remove", "n2")).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("is not down"),
  });
});

test("drain stops a node, which keeps its place until remove takes it", async () => {
  expect(await hypercache("drain", "n2")).toMatchObject({ code: 0, stdout: "n2 drained\n" });
  expect(await cluster.nodes[1].process.exited).toMatchObject({ code: 0 });
  await expect.poll(members, PATIENTLY).toEqual(["n1 alive", "n2 left", "n3 alive", "n4 alive"]);
  await expectEveryKey();

  expect(await hypercache("remove", "n2", "--json")).toMatchObject({
    stdout: '{"node":"n2","removed":true}\n',
  });
  await expect.poll(members, PATIENTLY).toEqual(["n1 alive", "n3 alive", "n4 alive"]);
  await settled();
  await expectEveryKey();
});

test("leave hands everything over and stops the node", async () => {
  expect(await hypercache("leave", "n3")).toMatchObject({ code: 0, stdout: "n3 left\n" });
  expect(await cluster.nodes[2].process.exited).toMatchObject({ code: 0 });
  await settled();
  await expectEveryKey();
});

test("with stay-after-leave the process waits, not ready, for its signal", async () => {
  expect(await hypercache("leave", "n4")).toMatchObject({ code: 0 });
  await expect.poll(members, PATIENTLY).toEqual(["n1 alive"]);
  await expectEveryKey();
  expect(await httpStatusOf(newcomer.addresses.management, "/ready")).toBe(503);
  expect(await newcomer.stop()).toMatchObject({ code: 0 });
});
