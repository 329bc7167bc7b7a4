import { createClient, Status } from "nice-grpc";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { connect } from "../../clients/typescript/src/index.js";
import { AdminServiceDefinition } from "../../gen/hypercache/v1/admin.js";
import { openChannel } from "../../src/rpc/channel.js";
import { healthOf, httpStatusOf, PATIENTLY } from "../support/node-calls.js";
import { type LocalNode, reserveNode, runCommand } from "../support/processes.js";
import { hasRedis, type RedisServer, startRedis } from "../support/redis.js";

describe.skipIf(!hasRedis)("serve --backend redis", () => {
  let redis: RedisServer;
  let node: LocalNode;

  beforeAll(async () => {
    redis = await startRedis({ password: "s3cret" });
    await redis.kill();
    node = (await reserveNode({ backend: "redis", "redis-url": redis.url, "log-level": "debug" })).spawn();
    await node.process.until("listening");
  });
  afterAll(() => Promise.all([node.kill(), redis.stop()]));

  const health = () => healthOf(node.addresses.grpc);

  test("health follows Redis, and its absence is never a miss", async () => {
    expect(await health()).toBe("NOT_SERVING");
    await redis.restart();
    await expect.poll(health, PATIENTLY).toBe("SERVING");
    expect(await httpStatusOf(node.addresses.api, "/v1/cache/k")).toBe(404);
    await redis.kill();
    await expect.poll(health, PATIENTLY).toBe("NOT_SERVING");
    expect(await httpStatusOf(node.addresses.api, "/v1/cache/k")).toBe(503);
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

  test("entries outlive the node, and the password is never shown", async () => {
    const cache = await connect({ endpoints: [node.addresses.grpc], timeoutMs: 30_000 });
    await cache.set("k", "v").finally(() => cache.close());
    const config = await (await fetch(`http://${node.addresses.management}/config`)).text();
    expect(await node.stop()).toMatchObject({ code: 0 });
    expect([config, ...node.process.logs()].join()).not.toContain("s3cret");
    await node.spawn().ready();
    expect(await (await fetch(`http://${node.addresses.api}/v1/cache/k`)).text()).toBe("v");
  });
});
