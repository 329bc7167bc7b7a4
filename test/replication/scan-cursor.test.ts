import fc from "fast-check";
import { expect, test } from "vitest";
import { decodeCursor, encodeCursor } from "../../src/replication/scan-cursor.js";

const RUNS = { seed: 1, numRuns: 500 };
const position = fc.record({ hash: fc.nat(2 ** 32 - 1), key: fc.string({ unit: "binary" }) });

test("a cursor gives its position back, also for the longest key", () => {
  const property = fc.property(position, (at) => void expect(decodeCursor(encodeCursor(at))).toEqual(at));
  fc.assert(property, { ...RUNS, examples: [[{ hash: 0, key: "é".repeat(4_096) }]] });
});

test("a damaged cursor is another cursor, or a BAD_REQUEST", () => {
  let refused = 0;
  const property = fc.property(
    position,
    fc.nat(),
    fc.string({ minLength: 1, maxLength: 2 }),
    (at, index, junk) => {
      const good = encodeCursor(at);
      const cursor = good.slice(0, index % good.length) + junk + good.slice((index % good.length) + 1);
      let decoded;
      try {
        decoded = decodeCursor(cursor);
      } catch (error) {
        refused++;
        expect(error).toMatchObject({ code: "BAD_REQUEST" });
        return;
      }
      expect(encodeCursor(decoded)).toBe(cursor);
    },
  );
  fc.assert(property, RUNS);
  expect(refused).toBeGreaterThan(100);
});
