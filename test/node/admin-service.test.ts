import { createClient, Status } from "nice-grpc";
import { afterAll, beforeAll, expect, test } from "vitest";
import { type AdminServiceClient, AdminServiceDefinition } from "../../gen/hypercache/v1/admin.js";
import { type RunningNode, startNode } from "../../src/index.js";
import { openChannel } from "../../src/rpc/channel.js";
import { PATIENTLY } from "../support/node-calls.js";
import { GRPC_ONLY } from "./embedded.js";

let node: RunningNode;
let channel: ReturnType<typeof openChannel>;
let admin: AdminServiceClient;

beforeAll(async () => {
  node = await startNode({ ...GRPC_ONLY, nodeId: "n1", logLevel: "silent", timeoutMs: 30_000 });
  channel = openChannel(node.addresses.grpc);
  admin = createClient(AdminServiceDefinition, channel);
  await node.cache.set("pinned", "v", { pinned: true });
  for (let index = 0; index < 299; index++) await node.cache.set(`key:${index}`, "v".repeat(1_000));
});

afterAll(async () => {
  channel.close();
  await node.close();
});

const usage = async () => (await admin.getStatus({})).usage!;
const config = async () =>
  Object.fromEntries((await admin.getConfig({})).settings.map((s) => [s.name, s.value]));

test("it describes the node, its ring and its figures", async () => {
  expect(await admin.getStatus({})).toMatchObject({ node: "n1", ready: true, usage: { entries: 300 } });
  expect(await admin.getOwners({ key: "k" })).toEqual({ owners: ["n1"] });
  expect((await admin.getRing({})).virtualNodes).toHaveLength(256);
  expect((await admin.listMerkleHashes({ cursor: "", limit: 10 })).hashes).toHaveLength(10);
  const { cache, cluster } = await admin.getMetrics({});
  expect(cache).toContainEqual({ name: "sets", value: 300 });
  expect(cluster).toContainEqual({ name: "membersAlive", value: 1 });
  expect(await config()).toMatchObject({ "grpc-addr": node.addresses.grpc });
});

test("pages of local keys hold each key once", async () => {
  const keys: string[] = [];
  let cursor = "";
  do {
    const page = await admin.listLocalKeys({ cursor, limit: 70 });
    keys.push(...page.keys.map(({ key }) => key));
    cursor = page.nextCursor;
  } while (cursor !== "");
  expect([keys.length, new Set(keys).size]).toEqual([300, 300]);
});

test("lower limits evict down to them, spare what is pinned, and show in the settings", async () => {
  expect(await admin.setLimits({ capacity: 200 })).toEqual({ capacity: 200, maxBytes: 256 * 2 ** 20 });
  await expect.poll(async () => (await usage()).entries, PATIENTLY).toBe(200);
  expect(await admin.setLimits({ maxBytes: 65_536 })).toEqual({ capacity: 200, maxBytes: 65_536 });
  await expect.poll(async () => (await usage()).bytes, PATIENTLY).toBeLessThanOrEqual(65_536);
  expect(await node.cache.get("pinned")).toBeDefined();
  expect(await config()).toMatchObject({ capacity: "200", "max-bytes": "64KiB" });
});

test("limits can be raised and lifted", async () => {
  await admin.setLimits({ capacity: 0, maxBytes: 2 ** 30 });
  const before = await usage();
  for (let index = 0; index < 300; index++) await node.cache.set(`more:${index}`, "v".repeat(1_000));
  expect((await usage()).entries).toBe(before.entries + 300);
});

test.each([
  ["a drain meant for another node", () => admin.drain({ node: "n2" })],
  ["a leave with nobody to take over", () => admin.leave({ node: "" })],
  ["a removal of nobody", () => admin.remove({ node: "", force: true })],
  ["a cursor that it did not give", () => admin.listLocalKeys({ cursor: "?", limit: 0 })],
])("%s is refused, and the node goes on", async (_, call) => {
  await expect(call()).rejects.toMatchObject({ code: Status.INVALID_ARGUMENT });
  expect(await admin.getStatus({})).toMatchObject({ ready: true });
});

test("ClearAll empties the cache, and Drain answers before the node stops", async () => {
  await admin.clearAll({});
  expect(await node.cache.get("pinned")).toBeUndefined();
  expect(await admin.drain({ node: "n1" })).toEqual({ node: "n1" });
  expect(await node.stopped).toBeUndefined();
});
