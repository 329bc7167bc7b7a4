import { expect, onTestFinished, test, vi } from "vitest";
import { openSharedCache } from "../../src/cache/shared/open.js";
import { CacheError } from "../../src/model/errors.js";
import { expectRefusal, gate, times } from "../conformance/target.js";
import { hit, PuppetBackend, settle } from "./puppet-backend.js";

async function open() {
  const backend = new PuppetBackend();
  const onError = vi.fn();
  const cache = await openSharedCache<string>(backend, { serializer: "text", onError, maxValueBytes: 100 });
  return { backend, cache, onError };
}

test("callers of one tick share one get and one fill, and each gets its own copy", async () => {
  const backend = new PuppetBackend();
  const cache = await openSharedCache<object>(backend, { serializer: "json" });
  backend.reflex = ({ kind }) => (kind === "get" ? { lease: 7 } : { applied: true });
  const values = await Promise.all(times(100, () => cache.getOrLoad("k", () => ({ id: 1 }))));
  expect(backend.executed).toBe(2);
  expect(values).toEqual(times(100, () => ({ id: 1 })));
  expect(new Set(values).size).toBe(100);
});

test("a caller that joins a load gets its result, if the fill is taken", async () => {
  const { backend, cache } = await open();
  backend.reflex = ({ kind }) => (kind === "get" ? { lease: 7 } : { applied: true });
  const load = gate<string>();
  const first = cache.getOrLoad("k", () => load.opened);
  await settle();
  const late = cache.getOrLoad("k", () => "second load");
  load.open("loaded");
  expect(await Promise.all([first, late])).toEqual(["loaded", "loaded"]);
});

test("a caller that arrives after an invalidation does not get the load from before it", async () => {
  const { backend, cache } = await open();
  backend.reflex = ({ kind, value }) =>
    kind === "get" ? { lease: 7 } : { applied: String(value) === "new" };
  const load = gate<string>();
  const early = times(2, () => cache.getOrLoad("k", () => load.opened));
  await settle();
  const late = cache.getOrLoad("k", () => "new");
  load.open("old");
  expect(await Promise.all([...early, late])).toEqual(["old", "old", "new"]);
});

test("a caller does not take a hit that was asked for before it called", async () => {
  const { backend, cache } = await open();
  const first = cache.getOrLoad("k", () => "unused");
  await settle();
  const second = cache.getOrLoad("k", () => "unused");
  backend.reflex = () => hit("new");
  backend.answer(hit("old"));
  expect(await Promise.all([first, second])).toEqual(["old", "new"]);
});

test("when the cache cannot be reached the loader still runs, once, and the hook hears", async () => {
  const { backend, cache, onError } = await open();
  const error = new CacheError("UNAVAILABLE", "no quorum");
  backend.reflex = () => ({ error });
  const load = vi.fn(() => "loaded");
  expect(await Promise.all(times(3, () => cache.getOrLoad("k", load)))).toEqual(times(3, () => "loaded"));
  expect(load).toHaveBeenCalledTimes(1);
  expect(onError.mock.calls).toEqual([[error, { key: "k" }]]);
  expect(backend.executed).toBe(1);
});

test("a mistake is not taken for an outage", async () => {
  const { backend, cache } = await open();
  backend.reflex = () => ({ error: new CacheError("UNAUTHORIZED", "bad token") });
  const load = vi.fn(() => "loaded");
  await expectRefusal(cache.getOrLoad("k", load), "UNAUTHORIZED");
  await expectRefusal(cache.getOrLoad("k", load, { ttlMs: -1 }), "BAD_REQUEST");
  await expectRefusal(cache.getOrLoad("k", load, { leaseMs: 1e9 }), "BAD_REQUEST");
  expect(load).not.toHaveBeenCalled();
});

test("a value too large to store is still returned, and its lease is given up", async () => {
  const { backend, cache, onError } = await open();
  const value = cache.getOrLoad("k", () => "x".repeat(101));
  await settle();
  backend.answer({ lease: 7 });
  expect(await value).toHaveLength(101);
  expect(backend.answer()).toMatchObject({ kind: "delete", lease: 7 });
  expect(onError.mock.calls[0][0].code).toBe("TOO_LARGE");
});

test("one caller's abort leaves the others their load", async () => {
  const { backend, cache } = await open();
  backend.reflex = ({ kind }) => (kind === "get" ? { lease: 7 } : { applied: true });
  const aborter = new AbortController();
  const load = gate<string>();
  const first = cache.getOrLoad("k", () => load.opened, { signal: aborter.signal });
  const second = cache.getOrLoad("k", () => "unused");
  await settle();
  aborter.abort();
  await expect(first).rejects.toMatchObject({ code: "CANCELLED" });
  load.open("loaded");
  expect(await second).toBe("loaded");
});

test("a lease that arrives after every caller has left is given up unused", async () => {
  const { backend, cache } = await open();
  const aborter = new AbortController();
  const load = vi.fn(() => "loaded");
  const call = cache.getOrLoad("k", load, { signal: aborter.signal });
  await settle();
  aborter.abort();
  await expect(call).rejects.toMatchObject({ code: "CANCELLED" });
  backend.answer({ lease: 7 });
  await settle();
  expect(backend.answer()).toMatchObject({ kind: "delete", lease: 7 });
  expect(load).not.toHaveBeenCalled();
});

test("a caller that never gets the lease loads for itself in the end, and stores nothing", async () => {
  const { backend, cache, onError } = await open();
  const kinds = new Set<string>();
  backend.reflex = ({ kind }) => (kinds.add(kind), {});
  expect(await cache.getOrLoad("k", () => "loaded", { leaseMs: 5 })).toBe("loaded");
  expect([...kinds]).toEqual(["get"]);
  expect(onError.mock.calls[0][0].code).toBe("DEADLINE_EXCEEDED");
});

test("a hook that throws costs a warning, not the value", async () => {
  const { backend, cache, onError } = await open();
  const warn = vi.spyOn(process, "emitWarning").mockImplementation(() => undefined);
  onTestFinished(() => warn.mockRestore());
  backend.reflex = () => ({ error: new CacheError("UNAVAILABLE", "no quorum") });
  onError.mockImplementation(() => {
    throw new Error("oops");
  });
  expect(await cache.getOrLoad("k", () => "loaded")).toBe("loaded");
  expect(warn.mock.calls[0][0]).toMatch(/onError threw: oops/);
});

test("while the backend is not ready, the cache is given only a moment before the loader runs", async () => {
  const { backend, cache } = await open();
  backend.setReady(false);
  const value = cache.getOrLoad("k", () => "loaded", { timeoutMs: 5_000 });
  await settle();
  const asked = backend.answer({ error: new CacheError("UNAVAILABLE", "no node") });
  expect(asked.deadlineMs - backend.now()).toBe(100);
  expect(await value).toBe("loaded");
});

test.each(["NO_ROOM", "OVERLOADED", "TOO_LARGE", "UNSUPPORTED", "INTERNAL", "CLOSED"] as const)(
  "when the backend answers %s the loader's value is returned, and the hook hears",
  async (code) => {
    const { backend, cache, onError } = await open();
    backend.reflex = () => ({ error: new CacheError(code, "refused") });
    expect(await cache.getOrLoad("k", () => "loaded")).toBe("loaded");
    expect(onError.mock.calls).toMatchObject([[{ code }, { key: "k" }]]);
  },
);

test("an unreadable entry is deleted by its version, and only once if another takes its place", async () => {
  const backend = new PuppetBackend();
  const cache = await openSharedCache<number>(backend, { serializer: "json" });
  const writes: unknown[] = [];
  backend.reflex = (op) => (op.kind === "get" ? hit("hello", { version: 9 }) : (writes.push(op), {}));
  expect(await cache.getOrLoad("k", () => 42)).toBe(42);
  expect(writes).toMatchObject([{ kind: "delete", ifVersion: 9 }]);
});

test("a caller that gave up on a slow loader is still served by it, if that ends first", async () => {
  const { backend, cache } = await open();
  backend.reflex = ({ kind }) => (kind === "get" ? { lease: 7 } : {});
  const [slow, tookOver] = [gate<string>(), gate()];
  const first = cache.getOrLoad("k", () => slow.opened, { leaseMs: 5 });
  const others = times(2, () => cache.getOrLoad("k", () => (tookOver.open(), gate<string>().opened)));
  await tookOver.opened;
  slow.open("slow");
  expect(await Promise.all([first, ...others])).toEqual(["slow", "slow", "slow"]);
});

test("a caller that came too late for a load which found nothing does not wait for another process too", async () => {
  const { backend, cache } = await open();
  const nothing = gate<undefined>();
  const first = cache.getOrLoad("k", () => nothing.opened);
  await settle();
  backend.answer({ lease: 7 });
  await settle();
  const late = cache.getOrLoad("k", () => "own");
  nothing.open(undefined);
  expect([await first, await late]).toEqual([undefined, "own"]);
  expect(backend.answer()).toMatchObject({ kind: "delete", lease: 7 });
  expect(backend.answer({ lease: 8 })).toMatchObject({ kind: "get" });
  await settle();
  expect(backend.answer()).toMatchObject({ kind: "delete", lease: 8 });
});
