import { createClient, Status } from "nice-grpc";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { connect } from "../../clients/typescript/src/index.js";
import { AdminServiceDefinition } from "../../gen/hypercache/v1/admin.js";
import { openChannel } from "../../src/rpc/channel.js";
import { healthOf, httpStatusOf, PATIENTLY } from "../support/node-calls.js";
import { type LocalNode, reserveNode, runCommand } from "../support/processes.js";
import { hasRedis, type RedisServer, startRedis } from "../support/redis.js";
import { startOtlpReceiver } from "../telemetry/otlp-receiver.js";

describe.skipIf(!hasRedis)("serve --backend redis", () => {
  let redis: RedisServer;
  let node: LocalNode;
  let receiver: Awaited<ReturnType<typeof startOtlpReceiver>>;

  beforeAll(async () => {
    redis = await startRedis({ password: "s3cret" });
    await redis.kill();
    receiver = await startOtlpReceiver();
    const env = {
      OTEL_EXPORTER_OTLP_ENDPOINT: receiver.url,
      OTEL_EXPORTER_OTLP_PROTOCOL: "http/json",
      OTEL_BSP_SCHEDULE_DELAY: "200",
    };
    const flags = { backend: "redis", "redis-url": redis.url, "log-level": "debug" };
    node = (await reserveNode(flags, { env })).spawn();
    await node.process.until("listening");
  });
  afterAll(async () => {
    await Promise.all([node.kill(), redis.stop()]);
    receiver.close();
  });

  const health = () => healthOf(node.addresses.grpc);
  const manage = async (path: string): Promise<unknown> =>
    (await fetch(`http://${node.addresses.management}${path}`)).json();

  test("health follows Redis, and its absence is never a miss", async () => {
    expect(await health()).toBe("NOT_SERVING");
    await redis.restart();
    await expect.poll(health, PATIENTLY).toBe("SERVING");
    expect(await httpStatusOf(node.addresses.api, "/v1/cache/k")).toBe(404);
    await redis.kill();
    await expect.poll(health, PATIENTLY).toBe("NOT_SERVING");
    expect(await httpStatusOf(node.addresses.api, "/v1/cache/k")).toBe(503);
    expect(await manage("/stats")).toMatchObject({ error: expect.stringContaining("Redis") });
    await redis.restart();
    await expect.poll(health, PATIENTLY).toBe("SERVING");
  });

  test("status shows the node, and what needs local memory is refused", async () => {
    const { stdout } = await runCommand(["status", "--endpoint", node.addresses.grpc, "--timeout", "30s"]);
    expect(stdout).toContain("1 of 1 ready");
    const channel = openChannel(node.addresses.grpc);
    onTestFinished(() => channel.close());
    const refused = createClient(AdminServiceDefinition, channel).setLimits({ capacity: 1 });
    await expect(refused).rejects.toMatchObject({ code: Status.UNIMPLEMENTED });
  });

  test("the status page is given what it reads", async () => {
    await fetch(`http://${node.addresses.api}/v1/cache/shown`, { method: "PUT", body: "four" });
    expect(await httpStatusOf(node.addresses.management, "/")).toBe(200);
    expect(await manage("/status/overview")).toMatchObject({
      partitions: 0,
      members: [{ id: "n1", address: "", state: "alive", phase: "ready" }],
    });
    const stats = await manage("/stats");
    expect(stats).toMatchObject({ ready: true, entries: 1, evictions: 0, maxBytes: 0, requests: { set: 1 } });
    // This is how the page knows not to ask for the figures of a cluster.
    expect(stats).not.toHaveProperty("phase");
    expect(await manage("/status/key?key=shown")).toMatchObject({ owners: [], item: { size: 4 } });
  });

  test("entries outlive the node, and the password is never shown", async () => {
    const cache = await connect({ endpoints: [node.addresses.grpc], timeoutMs: 30_000 });
    await cache.set("k", "v").finally(() => cache.close());
    const config = await (await fetch(`http://${node.addresses.management}/config`)).text();
    const outcomes = () => receiver.spans.map(({ attributes }) => attributes["hypercache.outcome"]);
    await expect.poll(outcomes, PATIENTLY).toContain("UNAVAILABLE");
    expect(await node.stop()).toMatchObject({ code: 0 });
    const exported = receiver.bodies.map(({ bytes }) => bytes.toString());
    expect([config, ...node.process.logs(), ...exported].join()).not.toContain("s3cret");
    await node.spawn().ready();
    expect(await (await fetch(`http://${node.addresses.api}/v1/cache/k`)).text()).toBe("v");
  });
});
