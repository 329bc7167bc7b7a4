import { runInNewContext } from "node:vm";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { wrapBackend } from "../../src/cache/middleware/middleware.js";
import { BackendRegistry, openCache } from "../../src/index.js";
import { expectRefusal } from "../conformance/target.js";

const backend = await new BackendRegistry().get<object>("memory")({});
const backends = new BackendRegistry().register("common", () => wrapBackend(backend, {}));
const [bytes, text, json, msgpack] = await Promise.all(
  (["bytes", "text", "json", "msgpack"] as const).map((serializer) =>
    openCache<unknown>({ backend: "common", backends, serializer }),
  ),
);

describe("msgpack", () => {
  test.for<[string, unknown, RegExp]>([
    ["a Map with Date keys", new Map([[new Date(0), 1]]), /keys cannot be objects/],
    ["one with array keys, deep inside", [new Set([{ a: new Map([[[1], 1]]) }])], /keys cannot be objects/],
    ["one in an error's cause", new Error("e", { cause: new Map([[{}, 1]]) }), /keys cannot be objects/],
    ["keys that would merge", new Map<unknown, number>().set(1, 1).set("1", 2), /would become one/],
    ["a subclass of Map", new (class extends Map<string, number> {})([["a", 1]]), /this Map holds/],
    ["a Set of another realm", runInNewContext("new Set([1])"), /this Set holds/],
    ["a boxed number", [Object(3)], /this Number holds/],
    ["the key __proto__", JSON.parse('{"__proto__":1}'), /__proto__/],
    ["half of a character", { title: "🔑".slice(0, 1) }, /lone surrogate/],
    ["a function", () => 1, /undefined/],
  ])("refuses %s, and the old value stays", async ([, value, cause]) => {
    await msgpack.set("k", "old");
    await expectRefusal(msgpack.set("k", value), "BAD_REQUEST", cause);
    expect(await msgpack.get("k")).toBe("old");
  });

  test("can read whatever it has stored", async () => {
    const kinds = { withMap: true, withSet: true, withDate: true, withBigInt: true, withTypedArray: true };
    const values = fc.sample(fc.anything({ ...kinds, withNullPrototype: true }), { seed: 1, numRuns: 500 });
    let stored = 0;
    for (const value of values) {
      if (!(await msgpack.set("k", value).catch(() => false))) continue;
      expect(await msgpack.get("k")).not.toBeUndefined();
      stored++;
    }
    expect(stored).toBeGreaterThan(300);
  });

  test("takes class instances, methods and Maps with simple keys, as plain data", async () => {
    const user = new (class {
      url = new URL("http://example.test/");
      scores = new Map([[7, new Float32Array([1.5])]]);
      greet = () => "hello";
    })();
    await msgpack.set("k", user);
    expect(await msgpack.get("k")).toEqual({ url: user.url.href, scores: { 7: new Float32Array([1.5]) } });
  });

  test.for<[string, unknown]>([
    ["30", 48],
    ["35", 53],
    ["39", 57],
    ["2d", 45],
    ["fb", -5],
    ["a23132", "12"],
    [
      "83a26174d6ff00000001a3696473d4730091d30000000000000001a3726177c40161",
      { at: new Date(1_000), ids: new Set([1n]), raw: Buffer.from("a") },
    ],
    ["8101a161", { 1: "a" }],
  ])("reads %s, which release 0.1.0 wrote, as before", async ([hex, value]) => {
    await bytes.set("k", Buffer.from(hex, "hex"));
    expect(await msgpack.get("k")).toEqual(value);
  });

  test("stores no number that an increment would take for a digit", async () => {
    await msgpack.set("k", 53);
    await expectRefusal(msgpack.increment("k"), "NOT_A_NUMBER");
    expect(await msgpack.get("k")).toBe(53);
  });

  test("loses no concurrent increment, nor a pin, to the padding of a counter", async () => {
    await bytes.set("n", "0", { pinned: true });
    await Promise.all([1, 2, 3].map((delta) => msgpack.increment("n", delta)));
    expect(await msgpack.getItem("n")).toMatchObject({ value: 6, pinned: true });
    expect([await json.get("n"), await bytes.increment("n")]).toEqual([6, 7]);
  });
});

test("bytes that are not UTF-8 are an error as text or JSON, and not other characters", async () => {
  await bytes.set("k", Buffer.from('"café"', "latin1"));
  for (const cache of [text, json]) await expectRefusal(cache.get("k"), "BAD_REQUEST", /serializer/);
});

test("options that would be dropped or inverted are refused", async () => {
  await expectRefusal(text.setMany([["k", "v", { ttlMs: 5 }] as never]), "BAD_REQUEST", /item 0: a pair/);
  await expectRefusal(text.set("k", "v", { pinned: "false" as never }), "BAD_REQUEST", /pinned must be/);
});
