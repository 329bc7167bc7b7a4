import { createHash } from "node:crypto";
import { expect } from "vitest";
import { MAX_KEY_BYTES, MIB } from "../../../src/model/limits.js";
import { type Abilities, collect, type Define, expectRefusal, times } from "../target.js";

const AWKWARD_KEYS = [
  ...["a/b?c=d&e#f", "100%", "%2F", "..", "a+b c", " padded ", "padded", "Case", "case"],
  ...["nul\0byte", "\0", "line\r\nbreak", "tab\there", "\x1b[31m", "\x7f", "\ufeffmark", "mark", "\ufffd"],
  ...["*", "?", "[a-z]", "a\\b", "{tag}", "{}", "}{", "'\";--"],
  ...["ключ", "キー", "مفتاح", "🔑", "\u00e9", "e\u0301"],
  ...["__proto__", "constructor", "toString", "hasOwnProperty", "undefined", "null", "0", "00"],
];

const NOISE = createHash("shake128", { outputLength: 5 * MIB }).digest();

export function keysAndValues(it: Define, { pins }: Abilities): void {
  it("a value is read back, overwritten and deleted", async ({ cache, p }) => {
    expect(await cache.get(p)).toBeUndefined();
    expect(await cache.set(p, "one")).toBe(true);
    expect(await cache.get(p)).toEqual(Buffer.from("one"));
    await cache.set(p, new Uint8Array([2]));
    expect(await cache.get(p)).toEqual(Buffer.from([2]));
    expect(await cache.has(p)).toBe(true);
    expect(await cache.delete(p)).toBe(true);
    expect(await cache.getItem(p)).toBeUndefined();
    expect(await cache.has(p)).toBe(false);
    expect(await cache.delete(p)).toBe(true);
  });

  it("an item describes its entry, and each write raises the version", async ({ cache, p }) => {
    await cache.set(p, "é");
    const first = (await cache.getItem(p))!;
    expect(first).toMatchObject({ key: p, size: 2, ttlMs: 0, expiresAtMs: 0, pinned: false });
    expect(first.origin).not.toBe("");
    expect(Math.abs(first.updatedAtMs - Date.now())).toBeLessThan(60_000);
    await cache.delete(p);
    await cache.set(p, "é");
    expect((await cache.getItem(p))!.version).toBeGreaterThan(first.version);
  });

  it("calls on one key take effect in the order that they were made", async ({ cache, p }) => {
    const reads = times(200, (index) => {
      void (index % 5 === 4 ? cache.delete(p) : cache.set(p, `${index}`));
      return cache.get(p).then((value) => value?.toString());
    });
    expect(await Promise.all(reads)).toEqual(
      times(200, (index) => (index % 5 === 4 ? undefined : `${index}`)),
    );
  });

  it("awkward keys make an exact round trip", async ({ cache }) => {
    const keys = [...AWKWARD_KEYS, "k".repeat(MAX_KEY_BYTES), "é".repeat(MAX_KEY_BYTES / 2)];
    await cache.setMany(keys.map((key) => [key, key]));
    expect((await cache.getMany(keys)).map(String)).toEqual(keys);
    expect(await Promise.all(keys.map(async (key) => (await cache.getItem(key))?.key))).toEqual(keys);
    expect(await collect(cache.scan())).toEqual(expect.arrayContaining(keys));
    await cache.deleteMany(keys);
    expect(await cache.getMany(keys)).toEqual(keys.map(() => undefined));
  });

  it("any bytes make an exact round trip", async ({ cache, p }) => {
    for (const value of [Buffer.from(times(256, (byte) => byte)), NOISE]) {
      await cache.set(p, value);
      expect((await cache.get(p))!.equals(value)).toBe(true);
    }
    await cache.delete(p);
  });

  it("empty bytes are a hit, and their loader runs once", async ({ cache, p }) => {
    let loads = 0;
    for (let round = 0; round < 2; round++) {
      expect(await cache.getOrLoad(p, () => (loads++, Buffer.alloc(0)))).toEqual(Buffer.alloc(0));
    }
    expect(loads).toBe(1);
    expect(await cache.get(p)).toEqual(Buffer.alloc(0));
    expect(await cache.getOrSet(p, "other")).toEqual(Buffer.alloc(0));
  });

  for (const serializer of ["json", "msgpack"] as const) {
    it(`a counter reads as its number with ${serializer}, and keeps its expiry`, async ({ open, p }) => {
      const cache = await open<unknown>({ serializer });
      let count = 0;
      for (const delta of [5, 4, 1, 43, -53, -7]) {
        count += delta;
        expect([await cache.increment(p, delta, { ttlMs: 600_000 }), await cache.get(p)]).toEqual([
          count,
          count,
        ]);
      }
      expect((await cache.getItem(p))!.ttlMs).toBeGreaterThan(300_000);
    });

    it(`"", 0, false and null are hits with ${serializer}, and their loader runs once`, async ({
      open,
      p,
    }) => {
      const cache = await open<unknown>({ serializer });
      for (const [index, value] of ["", 0, false, null, { nested: [1, "é"] }].entries()) {
        let loads = 0;
        expect(await cache.getOrLoad(p + index, () => (loads++, value))).toEqual(value);
        expect(await cache.getOrLoad(p + index, () => (loads++, value))).toEqual(value);
        expect(loads).toBe(1);
        expect(await cache.getMany([p + index])).toEqual([value]);
      }
    });
  }

  it("changing a buffer after set or get changes nothing in the cache", async ({ cache, p }) => {
    const value = Buffer.from("mine");
    const stored = cache.set(p, value);
    value.fill(0);
    await stored;
    const [first, second] = await Promise.all([cache.get(p), cache.get(p)]);
    first!.fill(0);
    expect([String(second), String(await cache.get(p))]).toEqual(["mine", "mine"]);
  });

  it("bad input is refused, changes nothing and disturbs no other call", async ({ cache, p }) => {
    await cache.set(p, "kept");
    const neighbour = cache.set(`${p}neighbour`, "fine");
    for (const key of ["", " \t", "\ud800", "k".repeat(MAX_KEY_BYTES + 1), 7 as never]) {
      await expectRefusal(cache.set(key, "v"), "BAD_REQUEST", /key/);
      await expectRefusal(cache.get(key), "BAD_REQUEST", /key/);
    }
    for (const ttlMs of [-1, NaN, Infinity, "30s" as never]) {
      await expectRefusal(cache.set(p, "v", { ttlMs }), "BAD_REQUEST", /TTL/);
    }
    await expectRefusal(cache.set(p, { an: "object" } as never), "BAD_REQUEST", /serializer/);
    await expectRefusal(cache.set(p, "\ud800"), "BAD_REQUEST", /surrogate/);
    await expectRefusal(cache.set(p, "v", { ttl: 5 } as never), "BAD_REQUEST", /unknown option "ttl"/);
    await expectRefusal(cache.set(p, "v", { ifVersion: 0 }), "BAD_REQUEST", /version/);
    await expectRefusal(cache.set(p, "v", { ifVersion: 1, ifAbsent: true }), "BAD_REQUEST", /one condition/);
    await expectRefusal(cache.get(p, { consistency: "most" as never }), "BAD_REQUEST", /consistency/);
    await expectRefusal(cache.set(p, Buffer.alloc(16 * MIB + 1)), "TOO_LARGE");
    expect(await neighbour).toBe(true);
    expect(String(await cache.get(p))).toBe("kept");
  });

  it(pins ? "an entry can be pinned" : "pinning is refused, not ignored", async ({ cache, p }) => {
    const stored = cache.set(p, "v", { pinned: true });
    if (!pins) return expectRefusal(stored, "UNSUPPORTED");
    await stored;
    expect(await cache.getItem(p)).toMatchObject({ pinned: true });
  });
}
