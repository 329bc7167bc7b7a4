import { expect, test, vi } from "vitest";
import { gate, times } from "../conformance/target.js";
import { open, useFakeTime } from "./fixture.js";

useFakeTime();

const never = () => new Promise<string>(() => undefined);
const after = (delayMs: number, value: string) => () =>
  new Promise<string>((resolve) => setTimeout(resolve, delayMs, value));

test.each([
  ["the call's", {}, { leaseMs: 50 }, 50],
  ["the cache's", { leaseMs: 70 }, {}, 70],
  ["the default", {}, {}, 10_000],
])(
  "callers that joined a loader which never settles take over after %s leaseMs",
  async (_, own, given, ms) => {
    const { cache } = open(own);
    void cache.getOrLoad("k", never, given);
    const load = vi.fn(() => "second");
    const joined = Promise.all(times(3, () => cache.getOrLoad("k", load)));
    await vi.advanceTimersByTimeAsync(ms - 1);
    expect(load).not.toHaveBeenCalled();
    await vi.advanceTimersByTimeAsync(1);
    expect(await joined).toEqual(times(3, () => "second"));
    expect([load.mock.calls.length, cache.get("k")]).toEqual([1, "second"]);
  },
);

test("a caller that comes after the lease loads at once, and the late result does not replace its own", async () => {
  const { cache } = open({ leaseMs: 50 });
  const slow = cache.getOrLoad("k", after(100, "late"));
  await vi.advanceTimersByTimeAsync(50);
  expect(await cache.getOrLoad("k", () => "second")).toBe("second");
  await vi.advanceTimersByTimeAsync(50);
  expect([await slow, cache.get("k")]).toEqual(["late", "second"]);
});

test("a loader that always outlasts its lease still fills the cache, and serves those who wait", async () => {
  const { cache } = open({ leaseMs: 50 });
  const calls = ["a", "b", "c", "d"].map((value) => cache.getOrLoad("k", after(80, value)));
  await vi.advanceTimersByTimeAsync(200);
  expect([...(await Promise.all(calls)), cache.get("k")]).toEqual(["a", "b", "a", "a", "a"]);
});

test("the failure of a loader that was taken over from reaches only its own caller", async () => {
  const { cache } = open({ leaseMs: 50 });
  const failing = gate();
  const first = cache.getOrLoad("k", () => failing.opened.then(() => Promise.reject(new Error("down"))));
  const others = Promise.all(times(2, () => cache.getOrLoad("k", after(20, "second"))));
  await vi.advanceTimersByTimeAsync(50);
  failing.open();
  await expect(first).rejects.toThrow("down");
  await vi.advanceTimersByTimeAsync(20);
  expect(await others).toEqual(["second", "second"]);
});

test.each([
  ["a write", "written", (cache) => cache.set("k", "written")],
  ["a delete", "own", (cache) => cache.delete("k")],
  ["close", "own", (cache) => cache.close()],
] satisfies [string, string, (cache: ReturnType<typeof open<string>>["cache"]) => unknown][])(
  "%s does not strand those who wait for a loader that never settles",
  async (_, expected, interfere) => {
    const { cache } = open({ leaseMs: 50 });
    void cache.getOrLoad("k", never);
    const joined = cache.getOrLoad("k", () => "own");
    interfere(cache);
    await vi.advanceTimersByTimeAsync(50);
    expect(await joined).toBe(expected);
  },
);

test("a lease time that is no duration is refused by name", async () => {
  expect(() => open({ leaseMs: 0 })).toThrow("leaseMs must be above 0");
  await expect(open().cache.getOrLoad("k", never, { leaseMs: NaN })).rejects.toThrow("leaseMs must be");
});
