import { expect } from "vitest";
import type { WatchEvent } from "../../../src/model/queries.js";
import { type Abilities, collect, type Define, PATIENTLY } from "../target.js";

/** Passes over the events of the keys that are `abandoned`. */
async function next(events: AsyncIterator<WatchEvent>, abandoned: string[] = []): Promise<string> {
  const { type, key } = (await events.next()).value as WatchEvent;
  return abandoned.includes(key) ? next(events, abandoned) : `${type} ${key}`.trim();
}

export function watching(it: Define, { shared }: Abilities): void {
  it("a watch opens with a reset, then reports each change under its prefix", async ({ cache, open, p }) => {
    const writer = shared ? await open() : cache;
    const events = cache.watch({ prefix: `${p}in:` });
    expect(await next(events)).toBe("reset");

    // A watch resets again as its parts come up or stall, and a reset may stand for any change.
    const abandoned: string[] = [];
    async function isFollowedWithoutReset(key: string): Promise<boolean> {
      await writer.set(`${p}out`, "v");
      for (const [change, type] of [
        [() => writer.set(key, "1"), "set"],
        [() => writer.increment(key), "set"],
        [() => writer.touch(key, 3_600_000), "set"],
        [() => writer.delete(key), "delete"],
        [() => writer.getOrSet(key, "v"), "set"],
      ] as const) {
        await change();
        const event = await next(events, abandoned);
        if (event === "reset") return false;
        expect(event).toBe(`${type} ${key}`);
      }
      return true;
    }
    for (let key = `${p}in:é`; !(await isFollowedWithoutReset(key)); key += "é") {
      expect(abandoned.push(key), "resets").toBeLessThan(10);
    }
    await events.return!();
  });

  it("a watch ends with its signal, and with the cache", async ({ open, p }) => {
    const cache = await open();
    const aborter = new AbortController();
    const first = collect(cache.watch({ prefix: p, signal: aborter.signal }));
    const second = collect(cache.watch({ prefix: p }));
    aborter.abort();
    await expect(first).resolves.toBeInstanceOf(Array);
    await cache.close();
    await expect(second).resolves.toBeInstanceOf(Array);
  });

  it("a near cache answers repeated reads, and follows writes and clears", async ({ cache, open, p }) => {
    const near = await open({ nearCache: { prefix: p } });
    const writer = shared ? cache : near;
    const read = async () => (await near.get(p))?.toString();
    const hits = async () => (await near.stats()).nearCache!.hits;
    const untilNear = async () => {
      const before = await hits();
      await expect.poll(() => read().then(hits), PATIENTLY).toBeGreaterThan(before);
    };

    await writer.set(p, "one");
    await untilNear();
    await near.set(p, "own");
    expect(await read()).toBe("own");
    await untilNear();
    await writer.set(p, "two");
    await expect.poll(read, PATIENTLY).toBe("two");
    await untilNear();
    await writer.clear({ prefix: p });
    await expect.poll(read, PATIENTLY).toBeUndefined();
  });
}
