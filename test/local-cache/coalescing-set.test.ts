import { expect, test, vi } from "vitest";
import { CoalescingSet } from "../../src/cache/local/coalescing-set.js";
import { useFakeTime } from "./fixture.js";

useFakeTime();

test("the keys of one window are handed over once, in order and without duplicates", () => {
  const onFlush = vi.fn();
  using set = new CoalescingSet({ windowMs: 100, onFlush });
  expect([..."baab"].map((key) => set.add(key))).toEqual([true, true, false, false]);
  vi.advanceTimersByTime(99);
  for (const key of "cd") set.add(key);
  set.delete("d");
  expect(onFlush).not.toHaveBeenCalled();
  vi.advanceTimersByTime(1);
  expect(onFlush.mock.calls).toEqual([[["b", "a", "c"]]]);
  expect(vi.getTimerCount()).toBe(0);
});

test("a full batch goes early, and closing hands over the rest", () => {
  const onFlush = vi.fn();
  const set = new CoalescingSet({ windowMs: 100, maxKeys: 2, onFlush });
  for (const key of "abc") set.add(key);
  set.close();
  expect(onFlush.mock.calls).toEqual([[["a", "b"]], [["c"]]]);
  expect(() => set.add("d")).toThrow("closed");
});

test("onFlush may add keys and throw", async () => {
  const onError = vi.fn();
  const batches: string[][] = [];
  using set: CoalescingSet = new CoalescingSet({
    windowMs: 100,
    onError,
    onFlush(keys) {
      if (batches.push(keys) > 1) return;
      set.add("again");
      throw new Error("down");
    },
  });
  set.add("a");
  await vi.advanceTimersByTimeAsync(200);
  expect(batches).toEqual([["a"], ["again"]]);
  expect(onError).toHaveBeenCalledExactlyOnceWith(new Error("down"));
});
