import fc from "fast-check";
import { expect, test } from "vitest";
import { CacheError } from "../../src/model/errors.js";
import {
  formatDuration,
  formatSize,
  formatSizeRounded,
  parseDurationMs,
  parseSizeBytes,
} from "../../src/model/units.js";

const seeded = { seed: 1, numRuns: 2_000 };

test.each([
  ["0", 0],
  ["250ms", 250],
  ["1.1s", 1_100],
  ["1h30m", 5_400_000],
  [" 365d ", 31_536_000_000],
  ["1ns", 1],
])("the duration %j is %d ms", (text, ms) => {
  expect(parseDurationMs(text)).toBe(ms);
});

test.each(["", "30", "-1s", "1h30", "s", "1e3s", "5 minutes", "1M", "1constructor", "Infinity"])(
  "%j is not a duration",
  (text) => {
    expect(() => parseDurationMs(text)).toThrow(`"${text}" is not a duration`);
  },
);

test.each([
  ["0", 0],
  ["4096", 4_096],
  ["512MiB", 512 * 2 ** 20],
  ["1GB", 1e9],
  ["1.5 kib", 1_536],
  ["1.1KB", 1_100],
])("the size %j is %d bytes", (text, bytes) => {
  expect(parseSizeBytes(text)).toBe(bytes);
});

test.each(["", "2 gigs", "-1", "MiB", "1e9", "1G", "0x10"])("%j is not a size", (text) => {
  expect(() => parseSizeBytes(text)).toThrow(`"${text}" is not a size; write it like 2GiB or 512MB`);
});

test("amounts past the safe integers are refused", () => {
  expect(() => parseDurationMs("999999999999d")).toThrow("too long");
  expect(() => parseSizeBytes("99999TiB")).toThrow("too large");
});

test("what is formatted reads back exactly", () => {
  expect([formatDuration(5_400_000), formatSize(2 ** 28), formatSizeRounded(1_536)]).toEqual([
    "1h30m",
    "256MiB",
    "1.5 KiB",
  ]);
  fc.assert(
    fc.property(fc.maxSafeNat(), (amount) => {
      expect(parseDurationMs(formatDuration(amount))).toBe(amount);
      expect(parseSizeBytes(formatSize(amount))).toBe(amount);
    }),
    seeded,
  );
});

test("any text gives a safe whole number or a clear refusal", () => {
  const piece = fc.constantFrom(..."0 1 9 99999999 . - e ms s m h d B KiB GB µ".split(" "), " ", "\n");
  const texts = fc.oneof(fc.string({ unit: piece, maxLength: 6 }), fc.string({ unit: "binary" }));
  fc.assert(
    fc.property(texts, fc.constantFrom(parseDurationMs, parseSizeBytes), (text, parse) => {
      try {
        const amount = parse(text);
        return Number.isSafeInteger(amount) && amount >= 0;
      } catch (error) {
        return error instanceof CacheError && error.code === "BAD_REQUEST";
      }
    }),
    seeded,
  );
});
