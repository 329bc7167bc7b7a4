import { afterAll, beforeAll, describe, expect, test } from "vitest";
import type { RedisOptions } from "../../src/backends/redis/options.js";
import { hasRedis, startRedis, type RedisServer } from "../support/redis.js";
import { eventually, open } from "./caller.js";

let redis: RedisServer;
const connect = (options: Partial<RedisOptions> = {}) => open({ url: redis.url, ...options });

describe.skipIf(!hasRedis)("a watch on one Redis server", () => {
  beforeAll(async () => void (redis = await startRedis()));
  afterAll(() => redis.stop());

  test("hears of another backend's sets and deletes, and of expiry, in order", async () => {
    const [watcher, writer] = await Promise.all([connect({ prefix: "w" }), connect({ prefix: "w" })]);
    const { events, changes } = await watcher.watch("in:");
    await writer.run("get", "in:leased", { leaseMs: 1 });
    const [{ version }] = await Promise.all([
      writer.set("in:a", "1"),
      writer.set("out", "1"),
      writer.set("in:a", "2"),
      writer.run("delete", "in:a"),
    ]);
    await writer.set("in:b", "1", { ttlMs: 200 });
    await eventually(async () => (await writer.get("in:b")) === undefined);
    await eventually(() => changes().length >= 5 && events.at(-1)?.type === "heartbeat");
    expect(changes()).toEqual(["set in:a", "set in:a", "delete in:a", "set in:b", "expire in:b"]);
    expect(events[0].type).toBe("reset");
    expect(events.find((event) => event.type === "set")?.version).toBe(version);
  });

  test("hears of a write that could not be announced", async () => {
    await redis.command("ACL", "SETUSER", "mute", "on", ">pw", "~*", "+@all", "resetchannels");
    const writer = await connect({ url: redis.url.replace("//", "//mute:pw@"), prefix: "mute" });
    const { changes } = await (await connect({ prefix: "mute" })).watch();
    await writer.set("k", "v");
    await eventually(() => changes().includes("set k"));
    await expect(writer.watch()).rejects.toMatchObject({ code: "UNSUPPORTED" });
  });

  test("is reset by a clear, a flush and a lost connection, and lets go when it ends", async () => {
    const cache = await connect({ url: `${redis.url}/2` });
    const { changes, stop } = await cache.watch();
    const causes = [
      () => cache.clear(),
      () => redis.command("FLUSHDB"),
      () => redis.command("CLIENT", "KILL", "TYPE", "pubsub"),
    ];
    for (const [index, cause] of causes.entries()) {
      await cause();
      await eventually(() => changes().length > index);
    }
    await cache.set("k", "v");
    await eventually(() => changes().includes("set k"));
    expect(changes()).toEqual(["reset", "reset", "reset", "set k"]);
    stop();
    await eventually(async () => (await redis.command<string[]>("PUBSUB", "CHANNELS")).length === 0);
  });
});
