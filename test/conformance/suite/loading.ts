import { expect, vi } from "vitest";
import type { SharedCache } from "../../../src/cache/shared/shared-cache.js";
import { type Abilities, type Define, gate, PATIENTLY, times } from "../target.js";

/** So long that a test which waited for it to run out would fail. */
const leaseMs = 600_000;

export function loading(it: Define, { shared }: Abilities): void {
  it("concurrent callers share one load", async ({ cache, open, p }) => {
    const clients = [cache, shared ? await open() : cache];
    const load = vi.fn(() => cache.get(`${p}a-round-trip`).then(() => "loaded"));
    const values = await Promise.all(times(100, (index) => clients[index % 2].getOrLoad(p, load)));
    expect(values.map(String)).toEqual(times(100, () => "loaded"));
    expect(load).toHaveBeenCalledTimes(1);
    expect(String(await cache.get(p))).toBe("loaded");
  });

  for (const [name, invalidate, left] of [
    ["delete", (cache, key) => cache.delete(key), undefined],
    ["set", (cache, key) => cache.set(key, "newer"), "newer"],
    ["clear", (cache, prefix) => cache.clear({ prefix }), undefined],
  ] satisfies [string, (cache: SharedCache, key: string) => Promise<unknown>, string | undefined][]) {
    it(`a ${name} during a load keeps the result out of the cache`, async ({ cache, open, p }) => {
      const other = shared ? await open() : cache;
      const value = await cache.getOrLoad(p, async () => {
        await invalidate(other, p);
        return "stale";
      });
      expect(String(value)).toBe("stale");
      expect((await cache.get(p))?.toString()).toBe(left);
    });
  }

  it("a get does not wait for a load, nor behind a caller that does", async ({ cache, open, p }) => {
    const other = shared ? await open() : cache;
    const [started, result] = [gate(), gate<string>()];
    const loading = cache.getOrLoad(p, () => (started.open(), result.opened), { leaseMs });
    await started.opened;
    const waiting = other.getOrLoad(p, () => "unused", { leaseMs, timeoutMs: leaseMs });
    for (let round = 0; round < 2; round++) expect(await other.get(p)).toBeUndefined();
    result.open("loaded");
    expect((await Promise.all([loading, waiting])).map(String)).toEqual(["loaded", "loaded"]);
  });

  it("a loader that throws gives up its lease", async ({ cache, open, p }) => {
    const failure = new Error("the database is down");
    await expect(cache.getOrLoad(p, () => Promise.reject(failure), { leaseMs })).rejects.toBe(failure);
    const next = shared ? await open() : cache;
    await next.getOrLoad(p, () => "second", { leaseMs });
    expect(String(await cache.get(p))).toBe("second");
  });

  it("a loader that finds nothing caches nothing", async ({ cache, p }) => {
    expect(await cache.getOrLoad(p, () => undefined, { leaseMs })).toBeUndefined();
    expect(await cache.has(p)).toBe(false);
    expect(String(await cache.getOrLoad(p, () => "found", { leaseMs }))).toBe("found");
  });

  it("when a loader hangs, the next caller takes over once the lease has run out", async ({
    cache,
    open,
    p,
  }) => {
    const started = gate();
    const stuck = gate<string>();
    const first = cache.getOrLoad(p, () => (started.open(), stuck.opened), { leaseMs: 50 });
    await started.opened;
    const next = shared ? await open() : cache;
    if (!shared) await expect.poll(expired(50), PATIENTLY).toBe(true);
    expect(String(await next.getOrLoad(p, () => "second"))).toBe("second");
    stuck.open("late");
    expect(String(await first)).toBe("late");
    expect(String(await cache.get(p))).toBe("second");
  });
}

function expired(afterMs: number): () => boolean {
  const endMs = performance.now() + afterMs;
  return () => performance.now() > endMs;
}
