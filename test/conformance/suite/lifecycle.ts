import { expect } from "vitest";
import { statisticsMiddleware } from "../../../src/cache/middleware/statistics.js";
import { type Define, expectRefusal, PATIENTLY, times } from "../target.js";

export function lifecycle(it: Define): void {
  // A client sums over the nodes that it has reached, and a new one may have reached only the first.
  it("statistics count entries, bytes, hits and misses", async ({ cache, p }) => {
    await cache.clear({ all: true });
    const before = await cache.stats();
    await cache.setMany(times(10, (index) => [p + index, Buffer.alloc(1_000)]));
    await cache.getMany([`${p}0`, `${p}1`, `${p}absent`]);
    await expect.poll(async () => (await cache.stats()).entries, PATIENTLY).toBeGreaterThanOrEqual(10);
    const after = await cache.stats();
    expect(after.bytes).toBeGreaterThanOrEqual(10_000);
    expect([after.hits - before.hits, after.misses - before.misses]).toEqual([2, 1]);
  });

  it("a key's owners are members of the topology", async ({ cache, p }) => {
    const { members, partitions, replication } = await cache.topology();
    const owners = await cache.owners(p);
    expect(owners).toHaveLength(partitions.length === 0 ? 0 : Math.min(replication, members.length));
    expect(members.map(({ id }) => id)).toEqual(expect.arrayContaining(owners));
  });

  it("middleware sees every call", async ({ open, p }) => {
    const statistics = statisticsMiddleware();
    const cache = await open({ middleware: [statistics] });
    await cache.set(p, "v");
    await cache.getMany([p, `${p}absent`]);
    await cache.clear({ prefix: p });
    expect(statistics.snapshot()).toMatchObject({
      set: { ok: 1 },
      get: { hit: 1, miss: 1 },
      clear: { ok: 1 },
    });
  });

  it("a call whose signal is already aborted is not sent", async ({ cache, p }) => {
    await expectRefusal(cache.set(p, "v", { signal: AbortSignal.abort() }), "CANCELLED");
    expect(await cache.get(p, { timeoutMs: 30_000 })).toBeUndefined();
  });

  it("closing lets calls in flight finish, and refuses later ones", async ({ open, p }) => {
    const cache = await open();
    expect(cache.state).toBe("ready");
    const writes = Promise.all(times(100, (index) => cache.set(p + index, "v")));
    await cache[Symbol.asyncDispose]();
    expect(await writes).toEqual(times(100, () => true));
    expect(cache.state).toBe("closed");
    await expectRefusal(cache.get(p), "CLOSED");
    await expectRefusal(
      cache.getOrLoad(p, () => "v"),
      "CLOSED",
    );
    await expectRefusal(cache.stats(), "CLOSED");
  });
}
