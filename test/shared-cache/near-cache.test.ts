import { afterEach, beforeEach, expect, test, vi } from "vitest";
import type { NearCacheOptions } from "../../src/cache/shared/near-cache.js";
import { openSharedCache } from "../../src/cache/shared/open.js";
import { CacheError } from "../../src/model/errors.js";
import { expectRefusal } from "../conformance/target.js";
import { hit, PuppetBackend } from "./puppet-backend.js";

const MAX_STALE_MS = 3_000;
let nowMs = 0;

beforeEach(() => {
  // A whole number, so that no sum is rounded across a limit.
  nowMs = Math.ceil(performance.now());
  vi.spyOn(performance, "now").mockImplementation(() => nowMs);
  vi.spyOn(Date, "now").mockReturnValue(Date.now());
});
afterEach(() => vi.restoreAllMocks());

/** A cache whose backend answers each get with the number of that fetch. */
async function open(nearCache: NearCacheOptions = {}, ttlMs = 0) {
  const backend = new PuppetBackend();
  const onError = vi.fn();
  const cache = await openSharedCache<string>(backend, { serializer: "text", nearCache, onError });
  let fetches = 0;
  backend.reflex = ({ kind }) => (kind === "get" ? hit(`fetch ${++fetches}`, { ttlMs }) : { applied: true });
  backend.emit("reset");
  const pass = (ms: number) => {
    for (let left = ms; left > 0; left -= 100) {
      nowMs += 100;
      backend.emit("heartbeat");
    }
  };
  return { backend, cache, onError, pass };
}

test("repeated reads are answered locally until the key changes", async () => {
  const { backend, cache, pass } = await open();
  await cache.get("k");
  pass(10_000);
  backend.emit("set", "other");
  expect([await cache.get("k"), await cache.getOrLoad("k", () => "unused")]).toEqual(["fetch 1", "fetch 1"]);
  for (const [index, type] of (["set", "delete", "expire", "reset"] as const).entries()) {
    backend.emit(type, type === "reset" ? "" : "k");
    expect([await cache.get("k"), await cache.get("k")]).toEqual([
      `fetch ${index + 2}`,
      `fetch ${index + 2}`,
    ]);
  }
});

test("nothing is kept before the watch is live", async () => {
  const backend = new PuppetBackend();
  const cache = await openSharedCache(backend, { nearCache: true });
  backend.reflex = () => hit("v");
  await cache.get("k");
  await cache.get("k");
  expect(backend.executed).toBe(2);
});

test.each(["set", "reset"] as const)("a %s that overtakes a fetch keeps its answer out", async (type) => {
  const { backend, cache } = await open();
  backend.reflex = undefined;
  const overtaken = cache.get("k");
  backend.emit(type, "k");
  const later = cache.get("k");
  backend.answer(hit("old"));
  const latest = cache.get("k");
  backend.answer(hit("new"));
  backend.answer(hit("new"));
  expect(await Promise.all([overtaken, later, latest, cache.get("k")])).toEqual(["old", "new", "new", "new"]);
});

test("its own writes are seen at once, with no event", async () => {
  const { cache } = await open();
  const writes = [
    () => cache.set("k", "v"),
    () => cache.delete("k"),
    () => cache.increment("k"),
    () => cache.touch("k", 1),
    () => cache.clear({ prefix: "k" }),
  ];
  for (const [index, write] of writes.entries()) {
    expect(await cache.get("k")).toBe(`fetch ${index + 1}`);
    await write();
  }
  expect(await cache.get("k")).toBe("fetch 6");
});

test("a read that follows a write still in flight is not answered locally", async () => {
  const { backend, cache } = await open();
  await cache.get("k");
  backend.reflex = undefined;
  void cache.set("k", "v");
  void cache.get("k");
  expect(backend.waiting.map(({ op }) => op.kind)).toEqual(["set", "get"]);
});

test("without heartbeats it stops answering, and starts empty when they return", async () => {
  const { backend, cache } = await open();
  await cache.get("k");
  nowMs += MAX_STALE_MS;
  expect([await cache.get("k"), await cache.get("k")]).toEqual(["fetch 2", "fetch 3"]);
  backend.emit("heartbeat");
  expect([await cache.get("k"), await cache.get("k")]).toEqual(["fetch 4", "fetch 4"]);
});

test.each([100, 1_100, 1_400, 2_900, 60_000])(
  "a heartbeat that waited out a pause of %i ms does not stretch the bound",
  async (pauseMs) => {
    const { backend, cache, pass } = await open();
    await cache.get("k");
    // The key changes unheard of, and the node takes a while to notice that its watch has failed.
    const changedAtMs = nowMs;
    pass(700);
    nowMs += pauseMs;
    backend.emit("heartbeat");
    nowMs = Math.max(nowMs, changedAtMs + MAX_STALE_MS);
    expect(await cache.get("k")).toBe("fetch 2");
  },
);

test("a suspended machine, whose monotonic clock stood still, counts as a pause", async () => {
  const { cache } = await open();
  await cache.get("k");
  vi.spyOn(Date, "now").mockReturnValue(Date.now() + 60_000);
  expect(await cache.get("k")).toBe("fetch 2");
});

test("a copy ends with its entry's TTL, and reports the time left", async () => {
  const { cache, pass } = await open({}, 1_000);
  await cache.get("k");
  pass(400);
  expect(await cache.getItem("k")).toMatchObject({ value: "fetch 1", ttlMs: expect.closeTo(600, -1) });
  pass(700);
  expect(await cache.get("k")).toBe("fetch 2");
});

test("a copy is never older than the near cache's own ttlMs", async () => {
  const { cache, pass } = await open({ ttlMs: 500 });
  await cache.get("k");
  pass(600);
  expect(await cache.get("k")).toBe("fetch 2");
});

test("a read that names a consistency, or is outside the prefix, goes to the backend", async () => {
  const { backend, cache } = await open({ prefix: "k" });
  for (const key of ["k", "k", "other", "other"]) await cache.get(key);
  await cache.get("k", { consistency: "quorum" });
  expect(backend.executed).toBe(4);
});

test("it stays within its limits in entries and in bytes", async () => {
  const { backend, cache } = await open({ capacity: 50, maxBytes: 100_000 });
  for (const size of [1, 10_000, 200_000]) {
    backend.reflex = () => hit(Buffer.alloc(size));
    for (let index = 0; index < 200; index++) await cache.get(`${size}:${index}`);
    const { entries, bytes } = (await cache.stats()).nearCache!;
    expect(entries).toBeGreaterThan(0);
    expect(entries).toBeLessThanOrEqual(50);
    expect(bytes).toBeLessThanOrEqual(100_000);
  }
});

test("a caller cannot corrupt it by changing what it got", async () => {
  const backend = new PuppetBackend();
  const cache = await openSharedCache(backend, { nearCache: true });
  backend.reflex = () => hit("value");
  backend.emit("reset");
  for (let round = 0; round < 2; round++) (await cache.get("k"))!.fill(0);
  expect([String(await cache.get("k")), backend.executed]).toEqual(["value", 1]);
});

test("when its watch is refused it stands aside, and the hook hears", async () => {
  const { backend, cache, onError } = await open();
  await cache.get("k");
  for (const refuse of backend.watchers.values()) refuse!(new CacheError("FORBIDDEN", "no"));
  expect([await cache.get("k"), await cache.get("k")]).toEqual(["fetch 2", "fetch 3"]);
  await vi.waitFor(() => expect(onError.mock.calls[0][0].code).toBe("FORBIDDEN"));
});

test("options that would leave it unbounded or useless are refused", async () => {
  for (const nearCache of [
    { capacity: 0, maxBytes: 0 },
    { maxStaleMs: 100 },
    { size: 1 },
    { capacity: -1 },
  ]) {
    await expectRefusal(openSharedCache(new PuppetBackend(), { nearCache }), "BAD_REQUEST");
  }
});
