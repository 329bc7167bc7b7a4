import { deflateRawSync } from "node:zlib";
import fc from "fast-check";
import { expect, test } from "vitest";
import * as redisCursor from "../../src/backends/redis/scan-cursor.js";
import { parseJson } from "../../src/http/body.js";
import { parseLimit, parseQuery, percentDecode } from "../../src/http/target.js";
import { CacheError } from "../../src/model/errors.js";
import { parseDurationMs, parseSizeBytes } from "../../src/model/units.js";
import { decodeCursor, encodeCursor } from "../../src/replication/scan-cursor.js";

const SEEDED = { seed: 7, numRuns: 1_500 };

/** Texts that are valid, nearly so, or noise. */
function around(valid: fc.Arbitrary<string>): fc.Arbitrary<string> {
  const noise = fc.string({ unit: "binary", maxLength: 8 });
  const insert = fc.oneof(noise, fc.constantFrom("", "-", ".", "%", "=", "\0", "\ud800", "9".repeat(20)));
  const damaged = fc
    .tuple(valid, fc.nat(), fc.nat(3), insert)
    .map(([text, at, cut, more]) => [...text].toSpliced(at % (text.length + 1), cut, more).join(""));
  return fc.oneof(valid, { arbitrary: damaged, weight: 4 }, noise);
}

/** Each input is either read, and passes `check`, or refused as a bad request. Both must be common. */
function fuzz<T>(
  inputs: fc.Arbitrary<string>,
  parse: (text: string) => T,
  check: (read: T, text: string) => void,
) {
  let refused = 0;
  const property = fc.property(inputs, (text) => {
    let read: T;
    try {
      read = parse(text);
    } catch (error) {
      if (!(error instanceof CacheError && error.code === "BAD_REQUEST")) throw error;
      expect(error.message.length).toBeLessThan(500);
      return void refused++;
    }
    check(read, text);
  });
  fc.assert(property, SEEDED);
  expect(Math.min(refused, SEEDED.numRuns - refused)).toBeGreaterThan(SEEDED.numRuns / 20);
}

const amount = fc.oneof(fc.nat(), fc.double({ min: 0, noNaN: true })).map(String);
const measured = (...units: string[]) => fc.tuple(amount, fc.constantFrom(...units)).map((p) => p.join(""));
const isCount = (read: number) => expect(Number.isSafeInteger(read) && read >= 0).toBe(true);
const anyText = fc.string({ unit: "binary", maxLength: 6 });

test("durations", () => {
  const parts = fc.array(measured("ns", "µs", "ms", "s", "m", "h"), { minLength: 1, maxLength: 2 });
  fuzz(around(parts.map((list) => list.join(""))), parseDurationMs, isCount);
});

test("sizes", () => {
  fuzz(around(measured("", "B", "kb", " KiB", "MiB", "GB")), parseSizeBytes, isCount);
});

test("the cluster's cursors", () => {
  const cursors = fc.record({ hash: fc.nat(2 ** 32 - 1), key: anyText }).map(encodeCursor);
  fuzz(around(cursors), decodeCursor, (position, text) => {
    expect(position.hash >>> 0).toBe(position.hash);
    if (text !== "") expect(encodeCursor(position)).toBe(text);
  });
});

test("the cursors of Redis, damaged inside their compression and outside it", () => {
  const fields = fc
    .tuple(fc.option(anyText), anyText, fc.nat().map(String), fc.option(fc.tuple(anyText, anyText)))
    .map((rest) => JSON.stringify([1, ...rest]));
  const pack = (text: string) => deflateRawSync(text).toString("base64url");
  const cursors = fc.oneof(around(fields).map(pack), around(fields.map(pack)), fc.json().map(pack));
  const decode = (text: string) => redisCursor.decodeCursor(text, false);
  fuzz(cursors, decode, (position) => {
    expect(position.cursor).toMatch(/^\d+$/);
    expect(decode(redisCursor.encodeCursor(position))).toEqual({ ...position, slots: Buffer.alloc(0) });
  });
  expect(() => decode(pack(" ".repeat(2 ** 20) + '[1,null,"","0",null]'))).toThrow("the cursor is not");
});

test("keys in a path", () => {
  const decode = (text: string) => percentDecode(text, "the key");
  const targets = around(anyText.map(encodeURIComponent)).map((text) => Buffer.from(text).toString("latin1"));
  fuzz(targets, decode, (key, text) => {
    // Bytes that are not UTF-8 must have been refused, and not replaced.
    const bytes = text.replace(/%(..)/g, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
    expect(Buffer.from(key).toString("latin1")).toBe(bytes);
  });
});

test("queries", () => {
  const queries = fc
    .tuple(anyText, fc.nat())
    .map(([key, n]) => `prefix=${encodeURIComponent(key)}&limit=${n}`);
  fuzz(around(queries), (text) => parseLimit(parseQuery(text)), isCount);
});

test("JSON bodies", () => {
  const parse = (text: string) => parseJson(Buffer.from(text));
  fuzz(around(fc.json({ maxDepth: 2 })), parse, (read, text) => {
    expect(read).toEqual(JSON.parse(text.toWellFormed()));
  });
});
