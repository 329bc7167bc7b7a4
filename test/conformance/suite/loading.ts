import { expect, vi } from "vitest";
import type { SharedCache } from "../../../src/cache/shared/shared-cache.js";
import { type Abilities, type Define, expectRefusal, gate, PATIENTLY, times } from "../target.js";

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

  if (shared) {
    for (const [ending, end] of [
      ["finds nothing", () => undefined],
      ["throws", () => Promise.reject(new Error("the database is down"))],
    ] as const) {
      it(`those who waited for a loader that ${ending} do not queue up again`, async ({ cache, open, p }) => {
        const others = await Promise.all(times(3, () => open()));
        const [started, firstEnds, othersEnd] = [gate(), gate(), gate()];
        const first = cache.getOrLoad(p, () => (started.open(), firstEnds.opened.then(end)), { leaseMs });
        await started.opened;
        const load = vi.fn(() => othersEnd.opened.then(end));
        const waiting = others.map((other) => other.getOrLoad(p, load, { leaseMs }));
        await Promise.all(others.map(async (other) => (await other.get(p), other.get(p))));
        firstEnds.open();
        const settled = Promise.allSettled([first, ...waiting]);
        await expect.poll(() => load.mock.calls.length, PATIENTLY).toBe(others.length);
        othersEnd.open();
        expect(new Set((await settled).map(({ status }) => status)).size).toBe(1);
      });
    }

    it("a lease that is shared after a failure can be filled, and a delete still voids it", async ({
      cache,
      open,
      p,
    }) => {
      const other = await open();
      for (const [key, left] of [
        [`${p}kept`, "second"],
        [`${p}deleted`, undefined],
      ] as const) {
        const [started, ends] = [gate(), gate<undefined>()];
        const first = cache.getOrLoad(key, () => (started.open(), ends.opened), { leaseMs });
        await started.opened;
        const second = other.getOrLoad(key, async () => (left ?? (await cache.delete(key)), "second"));
        for (let round = 0; round < 2; round++) await other.get(key);
        ends.open(undefined);
        expect([await first, String(await second)]).toEqual([undefined, "second"]);
        expect((await cache.get(key))?.toString()).toBe(left);
      }
    });

    it("closing during a load gives the lease up", async ({ cache, open, p }) => {
      const onError = vi.fn();
      const closing = await open({ onError });
      const [started, result] = [gate(), gate<string>()];
      const loading = closing.getOrLoad(p, () => (started.open(), result.opened), { leaseMs });
      await started.opened;
      // This one's lease is still on its way when the cache closes.
      const asking = closing.getOrLoad(`${p}asked`, () => result.opened, { leaseMs });
      await Promise.resolve();
      await closing.close();
      for (const key of [p, `${p}asked`])
        expect(String(await cache.getOrLoad(key, () => "next", { leaseMs }))).toBe("next");
      result.open("late");
      expect([await loading, await asking, await cache.get(p)].map(String)).toEqual(["late", "late", "next"]);
      expect(onError.mock.calls).toMatchObject(times(2, () => [{ code: "CLOSED" }, {}]));
    });
  }

  it("callers that joined a loader which never settles take over", async ({ cache, p }) => {
    const started = gate();
    void cache.getOrLoad(p, () => (started.open(), gate<string>().opened), { leaseMs: 50 });
    const load = vi.fn(() => "second");
    const early = cache.getOrLoad(p, load);
    await started.opened;
    const values = await Promise.all([early, cache.getOrLoad(p, load), cache.getOrLoad(p, load)]);
    expect([...values, await cache.get(p)].map(String)).toEqual(times(4, () => "second"));
    expect(load).toHaveBeenCalledTimes(1);
  });

  it("bytes that the serializer cannot read are reported, and replaced", async ({ open, p }) => {
    const onError = vi.fn();
    const json = await open<unknown>({
      serializer: { encode: String, decode: (bytes) => JSON.parse(String(bytes)) },
      onError,
    });
    await json.set(p, "hello");
    await expectRefusal(json.get(p), "BAD_REQUEST", new RegExp(p));
    const load = vi.fn(() => 42);
    expect(await Promise.all(times(3, () => json.getOrLoad(p, load)))).toEqual([42, 42, 42]);
    expect([await json.get(p), load.mock.calls.length]).toEqual([42, 1]);
    expect(onError.mock.calls).toMatchObject([
      [{ code: "BAD_REQUEST", message: expect.stringContaining(p) }, { key: p }],
    ]);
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
