import { afterAll, beforeAll, describe, expect, test } from "vitest";
import type { RedisOptions } from "../../src/backends/redis/options.js";
import { slotOf } from "../../src/backends/redis/slots.js";
import { hasRedis, startRedisCluster, type RedisCluster } from "../support/redis.js";
import { eventually, numbered, open } from "./caller.js";

/** Redis itself declares no node dead, so that recovery cannot be owed to that, nor an outage to a slow machine. */
const PATIENT = ["--cluster-node-timeout", "120000"];

let cluster: RedisCluster;
const connect = (options: Partial<RedisOptions> = {}) =>
  open({ url: cluster.url, cluster: true, ...options });

/** Hash tags whose slots the master of this index was given at the start. */
function tagsOn(master: number): string[] {
  return numbered("t", 200)
    .map((name) => `{${name}}`)
    .filter((tag) => Math.floor(slotOf(tag) / 5_461) === master);
}

describe.skipIf(!hasRedis)("a Redis cluster", () => {
  beforeAll(async () => void (cluster = await startRedisCluster({ password: "secret", args: PATIENT })));
  afterAll(() => cluster.stop());

  test("has the slots that we compute", async () => {
    for (const key of ["", "a", "ключ🔑", "{a}b", "{}{a}", "a{b", "a}b{c}", "{{a}}", "p|{é}"]) {
      expect(slotOf(key)).toBe(await cluster.masters[0].command("CLUSTER", "KEYSLOT", key));
    }
  });

  test("is refused by the backend for one server", async () => {
    await expect(connect({ cluster: false })).rejects.toThrow(/use the redis-cluster backend/);
  });

  test("is batched, scanned, counted and cleared across all masters, beside another prefix", async () => {
    const [cache, twin, other] = await Promise.all(
      ["app", "app", "app:2"].map((prefix, index) => connect({ prefix, url: cluster.replicas[index].url })),
    );
    const keys = numbered("k", 400);
    await Promise.all([cache.fill(keys), other.fill(keys)]);
    for (const master of cluster.masters) expect(await master.command<number>("DBSIZE")).toBeGreaterThan(100);
    expect(await Promise.all(keys.map((key) => twin.get(key)))).toEqual(keys);
    expect((await cache.backend.stats()).entries).toBe(keys.length);

    const scanned: string[] = [];
    for (let cursor = "", turn = 0; turn === 0 || cursor !== ""; turn++) {
      const page = await [cache, twin][turn % 2].page({ cursor, limit: 37 });
      scanned.push(...page.items.map((item) => item.key));
      cursor = page.nextCursor;
    }
    expect(scanned.sort()).toEqual(keys);

    await cache.clear("k1");
    expect(await cache.keys()).toEqual(keys.filter((key) => !key.startsWith("k1")));
    await cache.clear();
    expect([await cache.keys(), await other.keys()]).toEqual([[], keys]);
  });

  test("is watched on every master, each event once", async () => {
    const cache = await connect();
    const { changes } = await cache.watch();
    const keys = [0, 1, 2].map((master) => tagsOn(master)[0]);
    await cache.fill(keys);
    await Promise.all(keys.map((key) => cache.run("delete", key)));
    await eventually(() => changes().filter((change) => change.startsWith("delete")).length >= 3);
    expect(changes().sort()).toEqual(keys.flatMap((key) => [`set ${key}`, `delete ${key}`]).sort());
  });

  test("with a slot half moved is read, written, scanned and cleared whole", async () => {
    const cache = await connect();
    const tag = tagsOn(2)[1];
    const keys = numbered(tag, 40);
    await cache.fill(keys.slice(0, 30));
    // Towards the master that a scan visits first.
    const move = await cluster.beginMove(slotOf(tag), cluster.masters[2], cluster.masters[0]);
    await move.moveKeys(15);
    await cache.fill(keys.slice(30));
    expect(await Promise.all(keys.map((key) => cache.get(key)))).toEqual(keys);
    expect(await cache.keys({ limit: 5 })).toEqual(keys);
    const deleteAndWrite = async (key: string) => {
      const calls = [cache.run("delete", key), cache.get(key), cache.set(key, "again"), cache.get(key)];
      expect(await Promise.all(calls)).toEqual([expect.anything(), undefined, expect.anything(), "again"]);
    };
    await Promise.all(keys.map(deleteAndWrite));
    await cache.clear();
    await move.finish();
    expect(await cache.keys()).toEqual([]);
  });

  test("that moves a slot behind a scan has it scanned all the same", async () => {
    const cache = await connect();
    const [moving, staying] = tagsOn(1).slice(1);
    const keys = [...numbered(moving, 30), ...numbered(staying, 30)].sort();
    await cache.fill(keys);
    let hasMoved = false;
    const scanned = await cache.keys({ limit: 5 }, async () => {
      if (hasMoved) return;
      hasMoved = true;
      await (await cluster.beginMove(slotOf(moving), cluster.masters[1], cluster.masters[0])).finish();
    });
    expect([...new Set(scanned)]).toEqual(keys);
  });

  test("that gains a master and moves slots under load loses, repeats and reorders nothing", async () => {
    const cache = await connect();
    const tags = [0, 1, 2].flatMap((master) =>
      tagsOn(master)
        .slice(3, 6)
        .map((tag) => ({ tag, master })),
    );
    const keys = tags.flatMap(({ tag }) => numbered(tag, 12)).sort();
    await Promise.all(keys.map((key) => cache.set(key, "0")));
    const added = await cluster.addMaster();
    const { changes } = await cache.watch();

    let isMoving = true;
    const counting = keys.map(async (key) => {
      for (let count = 0; isMoving; count += 3) {
        const calls = [];
        for (let index = 0; index < 3; index++) {
          calls.push(cache.run("increment", key, { delta: 1 }));
          await new Promise(setImmediate);
        }
        const read = cache.get(key);
        expect((await Promise.all(calls)).map((result) => result.counter - count)).toEqual([1, 2, 3]);
        expect(await read).toBe(String(count + 3));
      }
    });
    const scanning = async () => {
      while (isMoving) expect([...new Set(await cache.keys({ limit: 50 }))]).toEqual(keys);
    };
    const moving = async () => {
      for (const { tag, master } of tags)
        await (await cluster.beginMove(slotOf(tag), cluster.masters[master], added)).finish();
    };
    await Promise.all([...counting, scanning(), moving().finally(() => (isMoving = false))]);

    expect(await added.command("DBSIZE")).toBe(keys.length);
    await eventually(() => changes().includes("reset"));
    await eventually(
      async () => (
        await cache.run("delete", keys[0]),
        await cache.set(keys[0], "v"),
        changes().includes(`delete ${keys[0]}`)
      ),
    );
    await cache.clear();
    expect(await added.command("DBSIZE")).toBe(0);
  });

  test("counts a new replica's keys once, while others still take it for a master", async () => {
    const newcomer = await cluster.addMaster();
    const cache = await connect();
    const keys = numbered(tagsOn(1)[8], 20);
    await cache.fill(keys);
    await newcomer.command("CLUSTER", "REPLICATE", await cluster.masters[1].command("CLUSTER", "MYID"));
    do expect((await cache.backend.stats()).entries).toBe(keys.length);
    while ((await newcomer.command("DBSIZE")) === 0);
    expect((await cache.backend.stats()).entries).toBe(keys.length);
    await cache.clear();
    await cluster.settle();
  });

  test("whose master freezes gives errors, then recovers when the replica is promoted", async () => {
    const [master, replica] = [cluster.masters[0], cluster.replicas[0]];
    const cache = await connect({ url: master.url, timeoutMs: 600_000 });
    const [key, elsewhere] = [tagsOn(0)[7], tagsOn(1)[7]];
    await cache.fill([key, elsewhere]);
    const { changes } = await cache.watch();
    await eventually(
      async () => (await replica.command<number>("CLUSTER", "COUNTKEYSINSLOT", slotOf(key))) === 1,
    );

    master.freeze();
    await expect(cache.run("get", key, cache.within(100))).rejects.toMatchObject({
      code: "DEADLINE_EXCEEDED",
    });
    expect(await cache.get(elsewhere)).toBe(elsewhere);
    await eventually(() => !cache.backend.isReady());

    await replica.command("CLUSTER", "FAILOVER", "TAKEOVER");
    await cache.ready();
    await eventually(async () => (await cache.attempt("get", key, cache.within(500))).item);
    await cache.set(key, "after");
    expect(await cache.keys()).toEqual([key, elsewhere].sort());
    expect((await cache.backend.stats()).entries).toBe(2);
    await eventually(() => changes().includes("reset"));
    master.thaw();
    expect(await cache.get(key)).toBe("after");
  });
});
