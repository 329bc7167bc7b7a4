import { expect, test } from "vitest";
import { Claims } from "../../src/replication/claims.js";

const stamp = (version: number, origin: number) => ({ version, origin });

test("a claim bars other nodes' earlier writes of that key, and nothing else", () => {
  const claims = new Claims();
  claims.add(7, stamp(100, 1));
  claims.add(7, stamp(90, 2));
  expect(claims.forbid(7, stamp(99, 2))).toBe(true);
  expect(claims.forbid(7, stamp(101, 2))).toBe(false);
  expect(claims.forbid(7, stamp(99, 1))).toBe(false);
  expect(claims.forbid(8, stamp(99, 2))).toBe(false);
});

test("a claim that has been crowded out still holds", () => {
  const claims = new Claims();
  for (let hash = 1; hash <= 200_000; hash++) claims.add(hash, stamp(100 + hash, 1));
  expect(claims["newer"].size + claims["older"].size).toBeLessThanOrEqual(2 * 65_536);
  expect(claims.forbid(1, stamp(100, 2))).toBe(true);
  expect(claims.forbid(0, stamp(200_000, 2))).toBe(false);
});
