import { expect } from "vitest";
import { collect, type Define, PATIENTLY } from "../target.js";

const HOUR_MS = 3_600_000;

/** Allows for a minute having passed. */
function expectTimeLeft(item: { ttlMs: number; expiresAtMs: number } | undefined, ttlMs: number): void {
  expect(item!.ttlMs).toBeLessThanOrEqual(ttlMs);
  expect(item!.ttlMs).toBeGreaterThan(ttlMs - 60_000);
  expect(Math.abs(item!.expiresAtMs - Date.now() - ttlMs)).toBeLessThan(60_000);
}

export function expiry(it: Define): void {
  it("an entry ends at its deadline, for every way of reading it", async ({ cache, p }) => {
    await cache.set(`${p}fraction`, "v", { ttlMs: 0.1 });
    await cache.set(p, "v", { ttlMs: 30 });
    await expect.poll(() => cache.get(p), PATIENTLY).toBeUndefined();
    expect(await collect(cache.scan({ prefix: p }))).toEqual([]);
    expect(await cache.touch(p, HOUR_MS)).toBe(false);
    expect(await cache.set(p, "again", { ifAbsent: true })).toBe(true);
  });

  it("a TTL of years is kept", async ({ cache, p }) => {
    const ttlMs = 20 * 365 * 24 * HOUR_MS;
    await cache.set(p, "v", { ttlMs });
    expectTimeLeft(await cache.getItem(p), ttlMs);
  });

  it("an overwrite without a TTL does not expire", async ({ cache, p }) => {
    await cache.set(p, "v", { ttlMs: HOUR_MS });
    await cache.set(p, "w");
    expect(await cache.getItem(p)).toMatchObject({ ttlMs: 0, expiresAtMs: 0 });
  });

  it("touch gives a new TTL or none, keeps the value and creates nothing", async ({ cache, p }) => {
    expect(await cache.touch(p, HOUR_MS)).toBe(false);
    expect(await cache.get(p)).toBeUndefined();
    await cache.set(p, "v", { ttlMs: HOUR_MS });
    expect(await cache.touch(p, 2 * HOUR_MS)).toBe(true);
    expectTimeLeft(await cache.getItem(p), 2 * HOUR_MS);
    await cache.touch(p, 0);
    expect(await cache.getItem(p)).toMatchObject({ value: Buffer.from("v"), ttlMs: 0 });
  });

  it("a counter's TTL applies only when it is created", async ({ cache, p }) => {
    await cache.increment(p, 1, { ttlMs: HOUR_MS });
    await cache.increment(p, 1, { ttlMs: 5 * HOUR_MS });
    await cache.increment(p);
    expectTimeLeft(await cache.getItem(p), HOUR_MS);
  });

  it("getOrSet and getOrLoad give their TTL only to what they store", async ({ cache, p }) => {
    await cache.getOrSet(`${p}a`, "v", { ttlMs: HOUR_MS });
    await cache.getOrSet(`${p}a`, "w", { ttlMs: 5 * HOUR_MS });
    await cache.getOrLoad(`${p}b`, () => "v", { ttlMs: HOUR_MS });
    await cache.getOrLoad(`${p}b`, () => "w", { ttlMs: 5 * HOUR_MS });
    expectTimeLeft(await cache.getItem(`${p}a`), HOUR_MS);
    expectTimeLeft(await cache.getItem(`${p}b`), HOUR_MS);
  });
}
