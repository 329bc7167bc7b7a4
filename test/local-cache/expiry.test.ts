import { expect, test, vi } from "vitest";
import { open, useFakeTime } from "./fixture.js";

useFakeTime();

test("an entry ends at its own TTL or the default, and only a write renews it", () => {
  const { cache, fill, held, evicted } = open({ ttlMs: 100 });
  fill("ab");
  cache.set("c", "c", { ttlMs: 49.2 });
  vi.advanceTimersByTime(49);
  expect(cache.getMany(["a", "c"])).toEqual(["a", "c"]);
  fill("b");
  vi.advanceTimersByTime(1);
  expect(cache.get("c")).toBeUndefined();
  vi.advanceTimersByTime(50);
  expect([held(), cache.has("a")]).toEqual(["b", false]);
  expect(evicted).toEqual(["c:expired", "a:expired"]);
});

test("a TTL holds although no timer gets a turn", () => {
  vi.useRealTimers();
  const { cache } = open();
  cache.set("k", "v", { ttlMs: 2 });
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
  expect(cache.get("k")).toBeUndefined();
});

test("a TTL of years is kept to the millisecond", () => {
  let nowMs = 0;
  const ttlMs = 10 * 365 * 86_400_000;
  const { cache } = open({ now: () => nowMs });
  cache.set("k", "v", { ttlMs });
  nowMs = ttlMs - 1;
  expect(cache.getItem("k")?.expiresAtMs).toBe(ttlMs);
  nowMs++;
  expect(cache.has("k")).toBe(false);
});

test("idle time counts from the last hit, and spares pinned entries, which a TTL does not", () => {
  const { cache, fill, held, evicted } = open({ idleMs: 100, expirationIntervalMs: 10 });
  fill("ab");
  cache.set("p", "p", { pinned: true, ttlMs: 300 });
  vi.advanceTimersByTime(60);
  cache.get("a");
  cache.peek("b");
  expect([60, 100, 100].map((ms) => vi.advanceTimersByTime(ms) && held())).toEqual(["ap", "p", ""]);
  expect(evicted).toEqual(["b:idle", "a:idle", "p:expired"]);
});

test("entries that nobody reads are swept in slices, and then no timer runs", () => {
  const { cache } = open({ ttlMs: 10, maxBytes: 1e6 });
  for (let id = 0; id < 10_000; id++) cache.set(`k${id}`, "v");
  vi.advanceTimersByTime(1_000);
  expect(cache.size).toBeGreaterThan(0);
  expect(cache.size).toBeLessThan(10_000);
  vi.runAllTimers();
  expect(cache.stats()).toMatchObject({ size: 0, bytes: 0, expirations: 10_000 });
});

test("an expired entry goes before a live one is evicted", () => {
  const { cache, fill, evicted } = open({ capacity: 2 });
  fill("a");
  cache.set("b", "b", { ttlMs: 5 });
  vi.advanceTimersByTime(5);
  fill("c");
  expect(evicted).toEqual(["b:expired"]);
});

test("without an interval, sweeping waits for a trigger, which returns at once", () => {
  const { cache, fill } = open({ ttlMs: 5, expirationIntervalMs: 0 });
  fill("a");
  vi.advanceTimersByTime(60_000);
  cache.triggerExpiration();
  expect(cache.size).toBe(1);
  vi.runAllTimers();
  expect(cache.size).toBe(0);
});

test("reapers remove what they choose, but nothing pinned, and one that throws is reported once a round", () => {
  const onError = vi.fn();
  const shouldReap = ({ key, createdAtMs }: { key: string; createdAtMs: number }, nowMs: number) => {
    if (key > "w") throw new Error("no verdict");
    return key !== "b" && nowMs - createdAtMs >= 1_000;
  };
  const { cache, fill, held, evicted } = open({ reapers: [{ shouldReap }], onError });
  fill("xyabp");
  cache.pin("p");
  vi.advanceTimersByTime(1_000);
  expect([held(), evicted]).toEqual(["bpxy", ["a:reaped"]]);
  expect(onError).toHaveBeenCalledOnce();
});

test("a reaper's verdict does not fall on a value that was written meanwhile", () => {
  const { cache, fill } = open({ reapers: [{ shouldReap: ({ key }): boolean => !!cache.set(key, "new") }] });
  fill("a");
  vi.advanceTimersByTime(1_000);
  expect(cache.get("a")).toBe("new");
});
