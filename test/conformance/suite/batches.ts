import { expect } from "vitest";
import { type Define, expectRefusal } from "../target.js";

export function batches(it: Define): void {
  it("results come in the order of the request, duplicates and misses included", async ({ cache, p }) => {
    const [a, b, c] = [`${p}a`, `${p}b`, `${p}c`];
    const stored = await cache.setMany([
      [a, "1"],
      { key: b, value: "2", ttlMs: 3_600_000 },
      { key: a, value: "lost", ifAbsent: true },
      [a, "3"],
    ]);
    expect(stored).toEqual([true, true, false, true]);
    expect((await cache.getMany([b, c, a, b])).map((value) => value?.toString())).toEqual([
      "2",
      undefined,
      "3",
      "2",
    ]);
    expect((await cache.getItem(b))!.ttlMs).toBeGreaterThan(0);
    expect(await cache.deleteMany([a, c, a])).toEqual([true, true, true]);
    expect(await cache.getMany(new Set([a, b]))).toEqual([undefined, Buffer.from("2")]);
  });

  it("empty batches are fine", async ({ cache }) => {
    expect(await Promise.all([cache.getMany([]), cache.setMany([]), cache.deleteMany([])])).toEqual([
      [],
      [],
      [],
    ]);
  });

  it("one bad item refuses the batch, by its index, before anything changes", async ({ cache, p }) => {
    await expectRefusal(
      cache.setMany(
        new Map([
          [p, "v"],
          ["", "v"],
        ]),
      ),
      "BAD_REQUEST",
      /item 1: the key is empty/,
    );
    await expectRefusal(cache.getMany(p), "BAD_REQUEST", /iterable/);
    expect(await cache.get(p)).toBeUndefined();
  });

  it("a settled batch gives each item's value or failure, in order", async ({ open, p }) => {
    const cache = await open<unknown>({
      serializer: { encode: String, decode: (bytes) => JSON.parse(String(bytes)) },
    });
    const ok = (value: unknown) => ({ status: "fulfilled", value });
    const [good, bad, absent] = [`${p}good`, `${p}bad`, `${p}absent`];
    const entries = [
      { key: good, value: 1 },
      { key: bad, value: "hello" },
      { key: good, value: 2, ifAbsent: true },
    ];
    expect(await cache.setManySettled(entries)).toEqual([true, true, false].map(ok));
    expect(await cache.getManySettled([good, bad, absent])).toEqual([
      ok(1),
      { status: "rejected", reason: expect.objectContaining({ code: "BAD_REQUEST" }) },
      ok(undefined),
    ]);
    await expectRefusal(cache.getMany([good, bad]), "BAD_REQUEST", new RegExp(bad));
    await expectRefusal(cache.deleteManySettled([good, ""]), "BAD_REQUEST", /item 1/);
    expect(await cache.deleteManySettled([good, bad])).toEqual([true, true].map(ok));
    expect(await cache.getManySettled([good])).toEqual([ok(undefined)]);
  });
}
