import { expect } from "vitest";
import { type Abilities, type Define, expectRefusal, times } from "../target.js";

export function atomicOperations(it: Define, { shared }: Abilities): void {
  it("of racing ifAbsent writes exactly one wins", async ({ cache, open, p }) => {
    const clients = [cache, shared ? await open() : cache];
    const stored = await Promise.all(times(50, (i) => clients[i % 2].set(p, `${i}`, { ifAbsent: true })));
    expect(stored.filter(Boolean)).toHaveLength(1);
    expect(String(await cache.get(p))).toBe(`${stored.indexOf(true)}`);
  });

  it("of racing ifVersion writes exactly one wins", async ({ cache, open, p }) => {
    const clients = [cache, shared ? await open() : cache];
    await cache.set(p, "first");
    const ifVersion = (await cache.getItem(p))!.version;
    const stored = await Promise.all(times(50, (i) => clients[i % 2].set(p, `${i}`, { ifVersion })));
    expect(stored.filter(Boolean)).toHaveLength(1);
    expect(String(await cache.get(p))).toBe(`${stored.indexOf(true)}`);
  });

  it("a version stops matching once its entry is overwritten or deleted", async ({ cache, p }) => {
    await cache.set(p, "one");
    const old = (await cache.getItem(p))!.version;
    await cache.set(p, "two");
    expect(await cache.delete(p, { ifVersion: old })).toBe(false);
    const current = (await cache.getItem(p))!.version;
    expect(await cache.delete(p, { ifVersion: current })).toBe(true);
    expect(await cache.set(p, "three", { ifVersion: current })).toBe(false);
    expect(await cache.get(p)).toBeUndefined();
  });

  it("racing getOrSet calls all get the same value", async ({ cache, p }) => {
    const values = await Promise.all(times(20, (index) => cache.getOrSet(p, `${index}`)));
    expect(values.map(String)).toEqual(times(20, () => "0"));
  });

  it("concurrent increments each get their own number", async ({ cache, open, p }) => {
    const clients = [cache, shared ? await open() : cache];
    const counts = await Promise.all(times(500, (index) => clients[index % 2].increment(p)));
    expect(counts.sort((a, b) => a - b)).toEqual(times(500, (index) => index + 1));
    expect(await cache.increment(p, -600)).toBe(-100);
    expect(String(await cache.get(p))).toBe("-100");
  });

  it("an increment of something that is not an integer changes nothing", async ({ cache, p }) => {
    for (const value of ["text", "", "1.5", "1e3", "0x10", " 1", "1\n"]) {
      await cache.set(p, value);
      await expectRefusal(cache.increment(p), "NOT_A_NUMBER");
      expect(String(await cache.get(p))).toBe(value);
    }
    await expectRefusal(cache.increment(p, 0.5), "BAD_REQUEST", /delta/);
  });

  it("a counter is exact up to the safe integers, and an overflow changes nothing", async ({ cache, p }) => {
    for (const sign of [1, -1]) {
      const edge = sign * Number.MAX_SAFE_INTEGER;
      await cache.set(p, `${edge - sign}`);
      expect(await cache.increment(p, sign)).toBe(edge);
      await expectRefusal(cache.increment(p, sign), "OVERFLOW");
      expect(String(await cache.get(p))).toBe(`${edge}`);
    }
  });
}
