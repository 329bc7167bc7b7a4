import { getEventListeners } from "node:events";
import { expect, test, vi } from "vitest";
import { wrapBackend } from "../../src/cache/middleware/middleware.js";
import { openSharedCache } from "../../src/cache/shared/open.js";
import { CacheError } from "../../src/model/errors.js";
import { MIB } from "../../src/model/limits.js";
import { expectRefusal, times } from "../conformance/target.js";
import { hit, PuppetBackend, settle } from "./puppet-backend.js";

async function open(options = {}) {
  const backend = new PuppetBackend();
  return { backend, cache: await openSharedCache(backend, options) };
}

test("a call's timeout and consistency reach the backend, and replace the cache's", async () => {
  const { backend, cache } = await open({ timeoutMs: 200 });
  void cache.get("k");
  void cache.get("k", { timeoutMs: 50, consistency: "all" });
  expect(backend.answer()).toMatchObject({ deadlineMs: 1_200, consistency: undefined });
  expect(backend.answer()).toMatchObject({ deadlineMs: 1_050, consistency: "all" });
  await expectRefusal(cache.get("k", { timeoutMs: 0 }), "BAD_REQUEST", /timeoutMs/);
  await expectRefusal(cache.set("k", "v", 30 as never), "BAD_REQUEST", /options must be an object/);
});

test("an abort ends the wait, and says that a write may still happen", async () => {
  const { cache } = await open();
  const aborter = new AbortController();
  const { signal } = aborter;
  const calls = [
    cache.get("k", { signal }),
    cache.set("k", "v", { signal }),
    cache.deleteMany(["k"], { signal }),
  ];
  aborter.abort("enough");
  expect(await Promise.all(calls.map((call) => call.catch((error: unknown) => error)))).toMatchObject([
    { code: "CANCELLED", outcome: "not-applied", cause: "enough" },
    { code: "CANCELLED", outcome: "unknown" },
    { code: "CANCELLED", outcome: "unknown" },
  ]);
});

test("any number of calls on one signal add one listener", async () => {
  const { cache } = await open();
  const { signal } = new AbortController();
  times(100, () => void cache.get("k", { signal }));
  expect(getEventListeners(signal, "abort")).toHaveLength(1);
});

test("a scan page that never comes ends at the timeout", async () => {
  const { backend, cache } = await open();
  backend.scan = () => new Promise(() => undefined);
  await expectRefusal(cache.scan({ timeoutMs: 5 }).next(), "DEADLINE_EXCEEDED");
});

test("a small value does not keep alive the message that it came in", async () => {
  const { backend, cache } = await open();
  backend.reflex = () => hit(Buffer.alloc(MIB).subarray(0, 10));
  expect((await cache.get("k"))!.buffer.byteLength).toBeLessThanOrEqual(Buffer.poolSize);
});

test("a batch goes out in windows, bounded in items and in bytes", async () => {
  const { backend, cache } = await open();
  void cache.getMany(times(50_000, String));
  expect(backend.waiting.splice(0)).toHaveLength(1_000);
  void cache.setMany(times(20, (index) => [`${index}`, Buffer.alloc(MIB)]));
  expect(backend.waiting).toHaveLength(8);
});

test("a batch that failed in part stops, and does not claim that nothing changed", async () => {
  const { backend, cache } = await open();
  const error = new CacheError("NO_ROOM", "full");
  backend.reflex = ({ key }) => (key === "7" ? { error } : { applied: true });
  const entries = times(5_000, (index) => [`${index}`, "v"] as const);
  await expect(cache.setMany(entries)).rejects.toMatchObject({ code: "NO_ROOM", outcome: "unknown" });
  expect(backend.executed).toBe(1_000);
  await expectRefusal(cache.setMany([["7", "v"]]), "NO_ROOM");
  await expectRefusal(cache.getMany(["6", "7"]), "NO_ROOM");
});

test("a value that the serializer cannot handle is an error, never a miss", async () => {
  const { backend, cache } = await open({ serializer: "json" });
  backend.reflex = () => hit("not JSON");
  await expectRefusal(cache.get("k"), "BAD_REQUEST", /serializer/);
  for (const value of [undefined, 1n, () => 1]) {
    await expectRefusal(cache.set("k", value as never), "BAD_REQUEST", /cannot be stored/);
  }
});

test("msgpack keeps what JSON cannot, and a serializer may be the user's own", async () => {
  const backend = new PuppetBackend();
  backend.reflex = (op) => hit(op.value);
  const value = { at: new Date(5), bytes: Buffer.from([0, 255]), big: 2n ** 60n, tags: new Set(["a"]) };
  const packed = await openSharedCache<unknown>(backend, { serializer: "msgpack" });
  expect(await packed.getOrSet("k", value)).toEqual(value);
  const urls = await openSharedCache(backend, {
    serializer: { encode: (url: URL) => url.href, decode: (bytes) => new URL(bytes.toString()) },
  });
  expect((await urls.getOrSet("k", new URL("https://example.com/a"))).pathname).toBe("/a");
});

test("bad options are refused before a backend is opened", async () => {
  const openBackend = vi.fn(() => Promise.resolve(new PuppetBackend()));
  for (const [name, value] of Object.entries({
    serializer: "yaml",
    timeoutMs: -1,
    maxValueBytes: 0,
    middleware: {},
    onError: 1,
    nearCache: 1,
  })) {
    await expectRefusal(openSharedCache(openBackend, { [name]: value }), "BAD_REQUEST", new RegExp(name));
  }
  expect(openBackend).not.toHaveBeenCalled();
});

test("a backend is closed when the cache cannot open over it", async () => {
  const backend = new PuppetBackend();
  await expectRefusal(openSharedCache(backend, { middleware: [() => undefined as never] }), "BAD_REQUEST");
  expect(backend.closed).toBe(true);
});

test("a middleware that throws fails its call, and does not hold up close", async () => {
  const execute = () => {
    throw new Error("oops");
  };
  const cache = await openSharedCache(new PuppetBackend(), {
    middleware: [(next) => wrapBackend(next, { execute })],
  });
  await expect(cache.get("k")).rejects.toMatchObject({ code: "INTERNAL", message: "oops" });
  await cache.close();
});

test("each change of connection state is one event", async () => {
  const { backend, cache } = await open();
  const states: string[] = [];
  cache.on("state", (state) => states.push(state));
  for (const ready of [true, false, false, true]) backend.setReady(ready);
  await Promise.all([cache.close(), cache.close()]);
  backend.setReady(false);
  await settle();
  expect(states).toEqual(["unavailable", "ready", "closed"]);
});

test("a watcher that falls behind gets a reset in place of a growing queue", async () => {
  const { backend, cache } = await open();
  const events = cache.watch();
  for (let count = 0; count < 2_000; count++) backend.emit("set", "k".repeat(8_000));
  backend.emit("heartbeat");
  backend.emit("delete", "last");
  const types: string[] = [];
  for await (const { type } of events) if (types.push(type) && type === "delete") break;
  expect(types[0]).toBe("reset");
  expect(types.length).toBeLessThan(300);
  expect(types).not.toContain("heartbeat");
  expect(backend.watchers.size).toBe(0);
});

test("a watch that the backend refuses later ends with that error", async () => {
  const { backend, cache } = await open();
  const [waiting, idle] = [cache.watch().next(), cache.watch()];
  for (const onError of [...backend.watchers.values()]) onError!(new CacheError("FORBIDDEN", "no"));
  await expectRefusal(waiting, "FORBIDDEN");
  await expectRefusal(idle.next(), "FORBIDDEN");
});
