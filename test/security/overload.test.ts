import { existsSync, readFileSync } from "node:fs";
import { expect, onTestFailed, onTestFinished, test } from "vitest";
import { MIB } from "../../src/model/limits.js";
import { openChannel } from "../../src/rpc/channel.js";
import { request } from "../http/request.js";
import { eventually } from "../support/eventually.js";
import { printLogs, startCluster, type LocalNode, UNDER_LOAD } from "../support/processes.js";
import { Flood } from "./flood.js";
import { callRpc } from "./rpcs.js";

const MAX_BYTES = 32 * MIB;
const IN_FLIGHT_BYTES = 64 * MIB;
/** As docs/operations.md states it. */
const OVERHEAD_BYTES = 256 * MIB + 4 * IN_FLIGHT_BYTES;
/** Long enough for a silent node to be probed, suspected and declared dead. */
const OVERLOAD_MS = Number(process.env.HYPERCACHE_OVERLOAD_MS ?? 6_000);
const SERVED_OR_SHED = /^(OK|OVERLOADED|RESOURCE_EXHAUSTED|UNAVAILABLE|DEADLINE_EXCEEDED|429|503|504)$/;

function peakResidentBytes({ process }: LocalNode): number {
  return 1_024 * Number(/VmHWM:\s+(\d+) kB/.exec(readFileSync(`/proc/${process.pid}/status`, "utf8"))![1]);
}

/** A few kilobytes of requests that ask for 800 MiB of replies, most of them from other nodes. */
async function readLargeValuesAtOnce({ addresses }: LocalNode) {
  for (let key = 0; key < 4; key++) {
    await request(addresses.api, `PUT /v1/cache/${key}`, { body: Buffer.alloc(2 * MIB) });
  }
  const channel = openChannel(addresses.grpc);
  const reads = Array.from({ length: 400 }, async (_, index) => {
    return (await callRpc(channel, "CacheService/Get", { key: `${index % 4}` })).status;
  });
  const statuses = await Promise.all(reads);
  channel.close();
  expect(statuses.filter((status) => !SERVED_OR_SHED.test(status))).toEqual([]);
}

test.skipIf(!existsSync("/proc/self/status"))(
  "at ten times what it can serve, a node keeps to its memory, stays a member, and recovers",
  { timeout: 90_000 + OVERLOAD_MS },
  async () => {
    const limits = { "max-bytes": MAX_BYTES, "max-in-flight-bytes": IN_FLIGHT_BYTES };
    const cluster = await startCluster(3, limits, UNDER_LOAD);
    onTestFinished(() => cluster.close());
    onTestFailed(() => printLogs(cluster.nodes));
    const [{ addresses }] = cluster.nodes;
    await readLargeValuesAtOnce(cluster.nodes[0]);
    const flood = new Flood(addresses);
    onTestFinished(() => flood.close());

    await flood.measureCapacity(1_000);
    const capacity = await flood.measureCapacity(3_000);
    await flood.overload(capacity, 10, OVERLOAD_MS);
    const { offered, served, refused } = flood;
    expect((await request(addresses.management, "GET /health")).status).toBe(200);
    expect((await callRpc(addresses.grpc, "Health/Check", {})).status).toBe("OK");
    flood.close();

    await eventually(async () => {
      const put = await request(addresses.api, "PUT /v1/cache/after?consistency=all", { body: "calm" });
      expect(put.json).toMatchObject({ stored: true });
      const { reply } = await callRpc(addresses.grpc, "CacheService/Get", { key: "after" });
      expect(String(reply.item.value)).toBe("calm");
    });
    const peaks = cluster.nodes.map(peakResidentBytes);
    const peaksMiB = peaks.map((bytes) => Math.round(bytes / MIB));
    console.log({ capacityPerSecond: Math.round(capacity * 1_000), offered, served, refused, peaksMiB });

    expect(served).toBeGreaterThan(0);
    expect([...refused.keys()].filter((code) => !SERVED_OR_SHED.test(code))).toEqual([]);
    expect(Math.max(...peaks)).toBeLessThan(MAX_BYTES + OVERHEAD_BYTES);
    for (const node of cluster.nodes) {
      expect(node.process.logs().join("\n")).not.toContain("member is dead");
      const stats = async () => (await request(node.addresses.management, "GET /stats")).json;
      await eventually(async () => expect((await stats()).ready).toBe(true));
      expect((await stats()).bytes).toBeLessThanOrEqual(MAX_BYTES);
    }
  },
);
