import { readFileSync } from "node:fs";
import { inspect } from "node:util";
import { describe, expect, onTestFinished, test } from "vitest";
import { RedisClock } from "../../src/backends/redis/clock.js";
import { MAX_PENDING_BYTES } from "../../src/backends/redis/dispatcher.js";
import { MIB } from "../../src/model/limits.js";
import { hasRedis, startRedis, type RedisServerOptions } from "../support/redis.js";
import { hasTool } from "../support/tools.js";
import { eventually, numbered, open } from "./caller.js";
import { startRelay } from "./relay.js";

async function start(options?: RedisServerOptions) {
  const redis = await startRedis(options);
  onTestFinished(() => redis.stop());
  return redis;
}

describe.skipIf(!hasRedis)("when Redis", () => {
  test("is down, calls fail and are not applied; when it is back, so is the backend", async () => {
    const redis = await start();
    const cache = await open({ url: redis.url });
    const readiness: boolean[] = [];
    cache.backend.onChange(() => readiness.push(cache.backend.isReady()));
    await redis.kill();
    await eventually(() => !cache.backend.isReady());
    const down = {
      code: "UNAVAILABLE",
      outcome: "not-applied",
      message: expect.stringContaining(`:${redis.port}`),
    };
    for (const call of [
      () => cache.get("k"),
      () => cache.set("k", "v"),
      () => cache.keys(),
      () => cache.clear(),
      () => cache.backend.stats(),
    ]) {
      await expect(call()).rejects.toMatchObject(down);
    }
    await expect(open({ url: redis.url })).rejects.toMatchObject(down);
    const early = await open({ url: redis.url, requireReady: false });
    expect(early.backend.isReady()).toBe(false);

    await redis.restart();
    await Promise.all([cache.ready(), early.ready()]);
    expect(await cache.get("k")).toBeUndefined();
    expect((await early.set("k", "v")).applied).toBe(true);
    expect(readiness.slice(0, 2)).toEqual([false, true]);
  });

  test("is frozen, calls end at their deadline, waiting work is bounded, and no write lands late", async () => {
    const redis = await start();
    const cache = await open({ url: redis.url });
    await cache.set("k", "before");
    const { events } = await cache.watch();
    redis.freeze();
    const late = { code: "DEADLINE_EXCEEDED" };
    await Promise.all([
      expect(cache.set("k", "late", cache.within(500))).rejects.toMatchObject({
        ...late,
        outcome: "unknown",
      }),
      expect(cache.run("get", "other", cache.within(100))).rejects.toMatchObject({
        ...late,
        outcome: "not-applied",
      }),
    ]);
    const heard = events.length;
    const value = Buffer.alloc(16 * MIB);
    const flood = numbered("", MAX_PENDING_BYTES / value.length).map(() =>
      cache.attempt("set", "k", { value, ...cache.within(100) }),
    );
    const errors = (await Promise.all(flood)).map(({ error }) => `${error?.code} ${error?.outcome}`);
    expect(new Set(errors)).toEqual(new Set(["DEADLINE_EXCEEDED not-applied", "OVERLOADED not-applied"]));
    await eventually(() => !cache.backend.isReady());
    expect(events).toHaveLength(heard);

    redis.thaw();
    await cache.ready();
    expect(await cache.get("k")).toBe("before");
    await eventually(() => events.length > heard);
  });

  test.for(["times out", "loses its connection"])(
    "gets a write late that %s, the write of another client stays",
    async (fate) => {
      const redis = await start();
      const relay = await startRelay(redis.port);
      const [away, other] = await Promise.all([relay, redis].map(({ url }) => open({ url, prefix: "p" })));
      await away.set("k", "first");
      relay.hold();
      const write = away.attempt("set", "k", { value: "delayed", ...away.within(700) });
      await eventually(() => relay.isHolding("delayed"));
      if (fate === "loses its connection") relay.cut();
      expect((await write).error?.outcome).toBe("unknown");
      await other.set("k", "later");
      await redis.command("CONFIG", "RESETSTAT");
      await relay.release();
      expect(await redis.command("INFO", "commandstats")).toContain("cmdstat_evalsha:calls=1,");
      expect(await other.get("k")).toBe("later");
    },
  );

  test("is out of memory, a write is refused and the rest of its batch is served", async () => {
    const redis = await start();
    const cache = await open({ url: redis.url });
    await cache.fill(["kept", "doomed"]);
    await redis.command("CONFIG", "SET", "maxmemory", "1");
    const [write, read, removal] = await Promise.all([
      cache.attempt("set", "kept", { value: "new" }),
      cache.get("kept"),
      cache.run("delete", "doomed"),
    ]);
    expect(write.error).toMatchObject({
      code: "NO_ROOM",
      outcome: "not-applied",
      message: expect.stringContaining("maxmemory"),
    });
    expect([read, removal.applied]).toEqual(["kept", true]);
    expect(await cache.backend.stats()).toMatchObject({ entries: 1, maxBytes: 1 });
    await redis.command("CONFIG", "SET", "maxmemory", "0");
    expect((await cache.set("kept", "new")).applied).toBe(true);
  });

  test("refuses the password, the error says so without quoting it, until it is accepted", async () => {
    const redis = await start({ password: "right/p@ss" });
    expect((await (await open({ url: redis.url })).set("k", "v")).applied).toBe(true);
    await expect(open({ url: `redis://127.0.0.1:${redis.port}` })).rejects.toThrow(/needs a password/);
    const said: unknown[] = [];
    const note = (...line: unknown[]) => void said.push(line);
    const log = { debug: note, info: note, warn: note, error: note };
    const cache = await open({ url: `redis://:hunter2@127.0.0.1:${redis.port}`, requireReady: false, log });
    const { error } = await cache.attempt("get", "k");
    expect(error?.message).toContain("refused the user name or password");
    expect(said).not.toEqual([]);
    expect(inspect([said, error], { depth: null })).not.toContain("hunter2");
    await redis.command("CONFIG", "SET", "requirepass", "hunter2");
    await cache.ready();
    expect(await cache.get("k")).toBeUndefined();
  });

  test("repeats the password in an error, it is hidden", async () => {
    const redis = await start({ args: ["--rename-command", "HELLO", ""] });
    const error = await open({ url: `redis://:hunter2@127.0.0.1:${redis.port}` }).catch(
      (thrown: unknown) => thrown,
    );
    expect(inspect(error)).toContain("unknown command");
    expect(inspect(error)).not.toContain("hunter2");
  });

  test("gives the user only the rights that the manual lists, everything works", async () => {
    const redis = await start();
    const manual = readFileSync(new URL("../../docs/backends.md", import.meta.url), "utf8");
    await redis.command(.../^ACL SETUSER .*/m.exec(manual)![0].split(" "));
    const url = `redis://cache:secret@127.0.0.1:${redis.port}/3`;
    const cache = await open({ url, prefix: "hypercache" });
    const { changes } = await cache.watch();
    await cache.set("k", "1", { ttlMs: 60_000 });
    await cache.run("increment", "k", { delta: 1 });
    await cache.run("touch", "k", { ttlMs: 60_000 });
    await cache.run("touch", "k");
    expect([await cache.get("k"), await cache.keys()]).toEqual(["2", ["k"]]);
    expect((await cache.backend.stats()).entries).toBe(1);
    expect(await redis.command("INFO", "keyspace")).toMatch(/^# Keyspace\s+db3:keys=1,\S+\s*$/);
    await cache.clear();
    await eventually(() => changes().includes("delete k"));
    expect(await redis.command("ACL", "LOG")).toEqual([]);

    await expect((await open({ url, prefix: "other" })).get("k")).rejects.toMatchObject({
      code: "FORBIDDEN",
    });
    await redis.command("ACL", "SETUSER", "cache", "-set", "-mset", "-info");
    await expect(cache.set("k", "v")).rejects.toMatchObject({ code: "FORBIDDEN", outcome: "not-applied" });
    expect((await (await open({ url, prefix: "hypercache" })).backend.stats()).entries).toBe(0);
  });

  test.skipIf(!hasTool("openssl"))("speaks TLS, its certificate is checked", async () => {
    const redis = await start({ tls: true });
    const cache = await open({ url: redis.url, tls: { ca: redis.ca } });
    await cache.set("k", "v");
    expect(await cache.get("k")).toBe("v");
    await expect(open({ url: redis.url })).rejects.toThrow(/self.signed certificate/);
    await expect(open({ url: redis.url, tls: { ca: redis.ca, serverName: "other" } })).rejects.toThrow(
      /does not match/,
    );
  });

  test("restarts in the middle of a scan, the scan starts over", async () => {
    const redis = await start();
    const cache = await open({ url: redis.url });
    const keys = numbered("k", 200);
    await cache.fill(keys);
    const first = await cache.page({ limit: 100 });
    await redis.command("SAVE");
    await redis.restart();
    await eventually(async () => (await cache.attempt("get", "k0")).error === undefined);
    const rest = await cache.page({ cursor: first.nextCursor });
    expect(rest.items.map((item) => item.key).sort()).toEqual(keys);
  });
});

test("the bounds on Redis's clock survive a slow reply, and follow a step either way", () => {
  const clock = new RedisClock();
  clock.sample(5_001, 0, 2);
  clock.sample(5_101, 100, 900);
  expect(clock.earliest(1_000)).toBeGreaterThan(5_998);
  expect(clock.earliest(1_000)).toBeLessThanOrEqual(6_000);
  for (const offsetMs of [-30_000, 30_000]) {
    clock.sample(1_001 + offsetMs, 1_000, 1_002);
    expect([clock.earliest(0), clock.latest(0)]).toEqual([offsetMs - 1, offsetMs + 1]);
  }
});
