import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { EventType } from "../../gen/hypercache/v1/cache.js";
import { CacheError } from "../../src/model/errors.js";
import { KIB, MIB } from "../../src/model/limits.js";
import { newOperation } from "../../src/model/operation.js";
import { raw } from "./messages.js";
import { eventually, startService } from "./service.js";

const get = (id: number, key: string) => raw({ 1: id, 2: raw({ 1: key }) });
const set = (id: number, key: string, value: string) => raw({ 1: id, 3: raw({ 1: key, 3: value }) });

/** Returns a count once it has begun to rise and then stood still. Returning early only weakens a check. */
async function settled(count: () => number): Promise<number> {
  let before: number;
  do {
    before = count();
    await sleep(150);
  } while (before === 0 || count() !== before);
  return before;
}

describe("Pipeline", () => {
  test("operations on one key keep their order, within a message and between messages", async () => {
    const { call, replies, ended } = (await startService()).stream("pipeline");
    const pair = (n: number) => [set(2 * n, "k", String(n)), get(2 * n + 1, "k")];
    for (const first of [0, 1_500])
      call.write(raw({ 1: Array.from({ length: 1_500 }, (_, n) => pair(first + n)).flat() }));
    call.end();
    await ended;
    const reads = replies.flatMap(({ results }) => results).filter((result) => result.get);
    expect(reads.filter(({ id, get }) => String(get?.item?.value) === String(id >> 1))).toHaveLength(3_000);
  });

  test("a slow operation holds up neither its neighbours nor a ping, and is answered before a shutdown", async () => {
    let finishSlow = () => {};
    const { stream, closing, store } = await startService((store) => ({
      execute: (op, done) =>
        op.key === "slow" ? void (finishSlow = () => store.execute(op, done)) : store.execute(op, done),
    }));
    const { call, replies, ended } = stream("pipeline");
    call.write(raw({ 1: [set(1, "slow", "v"), get(2, "fast")], 2: Math.floor(store.now()) + 60_000 }));
    await eventually(() => expect(replies).toMatchObject([{ results: [{ id: 2 }] }]));
    call.write(raw({}));
    await eventually(() => expect(replies[1]).toMatchObject({ results: [], node: "n1" }));
    expect(replies[1].timeMs).toBeGreaterThan(store.now() - 60_000);

    closing.abort();
    call.write(raw({ 1: set(3, "late", "v") }));
    finishSlow();
    expect(await ended).toMatchObject({ status: "UNAVAILABLE", code: "DRAINING", outcome: "not-applied" });
    expect(replies.slice(2)).toMatchObject([{ results: [{ id: 1, set: { stored: true } }] }]);
    expect((await store.stats()).entries).toBe(1);
  });

  test("a client that sends and never reads is not read from, and loses nothing by it", async () => {
    let started = 0;
    const service = await startService((store) => ({
      execute: (op, done) => (started++, store.execute(op, done)),
    }));
    await service.call("set", { key: "k", value: Buffer.alloc(64 * KIB) });
    const { call, replies, ended } = service.stream("pipeline");
    call.pause();
    for (let id = 0; id < 1_000; id += 10)
      call.write(raw({ 1: Array.from({ length: 10 }, (_, n) => get(id + n, "k")) }));
    call.end();

    expect(await settled(() => started - 1)).toBeLessThan(400);
    expect(service.budget.usedBytes).toBeLessThan(4 * MIB);
    expect(await service.call("get", { key: "k" })).toMatchObject({ found: true });

    call.resume();
    expect(await ended).toMatchObject({ status: "OK" });
    const hits = () => replies.flatMap(({ results }) => results).filter(({ get }) => get?.found);
    await eventually(() => expect(hits().length).toBe(1_000));
    await eventually(() => expect(service.budget.usedBytes).toBe(0));
  });

  test("a client that outruns the backend waits, and all is given back when it hangs up", async () => {
    const stuck: (() => void)[] = [];
    const { stream, budget } = await startService((store) => ({
      execute: (op, done) => void stuck.push(() => store.execute(op, done)),
    }));
    const { call } = stream("pipeline");
    const message = raw({ 1: new Array(1_000).fill(set(1, "k", "v".repeat(100))) });
    for (let count = 0; count < 200; count++) call.write(message);

    expect(await settled(() => stuck.length)).toBeLessThanOrEqual(8_192);
    expect(budget.usedBytes).toBeLessThan(10 * MIB);
    call.cancel();
    await eventually(() => expect(budget.usedBytes).toBe(0));
    for (const finish of stuck.splice(0)) finish();
    await nextTurn();
    expect({ started: stuck.length, usedBytes: budget.usedBytes }).toEqual({ started: 0, usedBytes: 0 });
  });
});

describe("Watch", () => {
  async function startWatch(...overrides: Parameters<typeof startService>) {
    const service = await startService(...overrides);
    const watch = service.stream("watch");
    watch.call.end({ prefix: "w:" });
    const events = () =>
      watch.replies
        .flatMap((reply) => reply.events)
        .filter(({ type }) => type !== EventType.EVENT_TYPE_HEARTBEAT)
        .map(({ type, key }) => `${EventType[type].slice("EVENT_TYPE_".length)} ${key}`.trim());
    await eventually(() => expect(events()).toEqual(["RESET"]));
    return { ...service, watch, events };
  }

  test("reports the changes under its prefix, and heartbeats", async () => {
    const { call, watch, events } = await startWatch();
    await call("set", { key: "other" });
    await call("set", { key: "w:1" });
    await call("delete", { key: "w:1" });
    await call("set", { key: "w:2", ttlMs: 300 });
    await eventually(() =>
      expect(events()).toEqual(["RESET", "SET w:1", "DELETE w:1", "SET w:2", "EXPIRE w:2"]),
    );
    await eventually(() => expect(watch.replies.at(-1)?.events[0].type).toBe(EventType.EVENT_TYPE_HEARTBEAT));
  });

  test("a watcher that stops reading costs a bounded backlog, and is then told to reset", async () => {
    const { store, call, budget, watch, events } = await startWatch();
    watch.call.pause();
    let mostBytes = 0;
    for (let count = 1; count <= 4_000; count++) {
      store.execute(newOperation("set", "w:".padEnd(8 * KIB, "k")), () => undefined);
      if (count % 20 === 0) await nextTurn();
      mostBytes = Math.max(mostBytes, budget.usedBytes);
    }
    expect(mostBytes).toBeLessThan(3 * MIB);

    watch.call.resume();
    await eventually(() => expect(events().lastIndexOf("RESET")).toBeGreaterThan(0));
    await call("set", { key: "w:last" });
    await eventually(() => expect(events().at(-1)).toBe("SET w:last"));
    expect(events().length).toBeLessThan(4_000);
  });

  test("ends with the error that ends the backend's watch, and unsubscribes", async () => {
    const subscribers = new Set<((error: CacheError) => void) | undefined>();
    const { watch } = await startWatch(() => ({
      watch(_, listener, onError) {
        subscribers.add(onError);
        listener({ type: "reset", key: "", version: 0 });
        return () => subscribers.delete(onError);
      },
    }));
    for (const onError of subscribers) onError?.(new CacheError("DRAINING", "use another node"));
    expect(await watch.ended).toMatchObject({ status: "UNAVAILABLE", code: "DRAINING" });
    expect(subscribers.size).toBe(0);
  });
});
