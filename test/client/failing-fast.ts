import { expect, onTestFinished, vi } from "vitest";
import type { SharedCache } from "../../clients/typescript/src/index.js";
import { collect, PATIENTLY } from "../conformance/target.js";

export const timeoutMs = 1_500;

export async function closedLater(opening: Promise<SharedCache<string>>) {
  const cache = await opening;
  onTestFinished(() => cache.close());
  return cache;
}

const CALLS: ((cache: SharedCache<string>) => Promise<unknown>)[] = [
  (cache) => cache.get("k"),
  (cache) => cache.set("k", "v"),
  (cache) => cache.increment("n"),
  (cache) => cache.getMany(["a", "b", "c"]),
  (cache) => collect(cache.scan()),
  (cache) => cache.clear({ prefix: "k" }),
];

/** Waits until every kind of call, one after the other, fails in less time than one of them is allowed. */
export async function untilFailingFast(cache: SharedCache<string>) {
  await vi.waitFor(async () => {
    await cache.get("k").catch(() => undefined);
    const startMs = performance.now();
    for (const call of CALLS) await expect(call(cache)).rejects.toMatchObject({ code: "UNAVAILABLE" });
    expect(await cache.getOrLoad("k", () => "loaded")).toBe("loaded");
    expect(performance.now() - startMs).toBeLessThan(timeoutMs / 2);
  }, PATIENTLY);
  expect(cache.state).toBe("unavailable");
}

/** Tries again at once, which must not keep the cache from reconnecting. */
export async function untilBack(cache: SharedCache<string>) {
  const endMs = performance.now() + PATIENTLY.timeout;
  while (!(await cache.set("back", "again").catch(() => false)))
    expect(performance.now()).toBeLessThan(endMs);
  await expect.poll(() => cache.state, PATIENTLY).toBe("ready");
}
