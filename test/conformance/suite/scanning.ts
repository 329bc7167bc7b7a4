import { expect } from "vitest";
import { collect, type Define, expectRefusal, times } from "../target.js";

const sorted = async (keys: AsyncIterable<string>) => (await collect(keys)).sort();

export function scanning(it: Define): void {
  it("a scan yields each live key under its prefix once, across pages", async ({ cache, p }) => {
    const keys = times(300, (index) => `${p}in:${index}`);
    await cache.setMany([...keys, `${p}in`, `${p}out`, `${p}in:gone`].map((key) => [key, key]));
    await cache.delete(`${p}in:gone`);
    expect(await sorted(cache.scan({ prefix: `${p}in:`, pageSize: 70 }))).toEqual(keys.sort());
    const items = await collect(cache.scanItems({ prefix: `${p}in:` }));
    expect(items.map(({ value }) => String(value)).sort()).toEqual(keys);
  });

  it("a prefix is taken literally, and a pattern as a glob over characters", async ({ cache, p }) => {
    await cache.setMany(["a*1", "ab1", "aé1", "a[b]", "b2"].map((name) => [p + name, "v"]));
    const matching = (match: string) => sorted(cache.scan({ match: p + match }));
    expect(await sorted(cache.scan({ prefix: `${p}a*` }))).toEqual([`${p}a*1`]);
    expect(await sorted(cache.scan({ prefix: `${p}a[` }))).toEqual([`${p}a[b]`]);
    expect(await matching("a?1")).toEqual([`${p}a*1`, `${p}ab1`, `${p}aé1`]);
    expect(await matching("[b-c]*")).toEqual([`${p}b2`]);
    expect(await matching("a\\**")).toEqual([`${p}a*1`]);
    await expectRefusal(matching("[a"), "BAD_REQUEST", /pattern/);
  });

  it("list filters, sorts and stops at its limit", async ({ cache, p }) => {
    await cache.setMany(times(30, (index) => [`${p}${(index * 7) % 30}`, "x".repeat((index * 7) % 30)]));
    const items = await cache.list({
      prefix: p,
      where: ({ size }) => size % 2 === 0,
      sortBy: "size",
      order: "desc",
      limit: 3,
    });
    expect(items.map(({ key, value }) => [key, value.length])).toEqual([28, 26, 24].map((n) => [p + n, n]));
    expect(await cache.list({ prefix: p, limit: 4 })).toHaveLength(4);
    await expectRefusal(cache.list({ sortBy: "accessCount" as never }), "UNSUPPORTED", /accessCount/);
  });

  it("clearing a prefix leaves the rest, and the keys can be written again", async ({ cache, p }) => {
    await cache.setMany([...times(100, (index) => `${p}*${index}`), `${p}kept`].map((key) => [key, "v"]));
    await cache.clear({ prefix: `${p}*` });
    expect(await collect(cache.scan({ prefix: p }))).toEqual([`${p}kept`]);
    await cache.set(`${p}*1`, "again");
    expect(String(await cache.get(`${p}*1`))).toBe("again");
  });

  it("clearing everything has to be asked for by name", async ({ cache, p }) => {
    await cache.set(p, "v");
    for (const options of [undefined, {}, { prefix: "" }, { prefix: undefined }, { all: false }]) {
      await expectRefusal(cache.clear(options as never), "BAD_REQUEST", /prefix/);
    }
    expect(await cache.has(p)).toBe(true);
    await cache.clear({ all: true });
    expect(await collect(cache.scan())).toEqual([]);
    await cache.set(p, "again");
    expect(String(await cache.get(p))).toBe("again");
  });
}
