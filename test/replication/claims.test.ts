import { expect, test } from "vitest";
import { Claims } from "../../src/replication/claims.js";

const stamp = (version: number, origin: number) => ({ version, origin });

test("a claim bars other nodes' earlier writes of that key, and nothing else", () => {
  const claims = new Claims();
  claims.add(7, stamp(100, 1), 0);
  claims.add(7, stamp(90, 2), 0);
  expect(claims.forbid(7, stamp(99, 2), 0)).toBe(true);
  expect(claims.forbid(7, stamp(101, 2), 0)).toBe(false);
  expect(claims.forbid(7, stamp(99, 1), 0)).toBe(false);
  expect(claims.forbid(8, stamp(99, 2), 0)).toBe(false);
});

test("a claim that has been crowded out still holds", () => {
  const claims = new Claims();
  for (let hash = 1; hash <= 200_000; hash++) claims.add(hash, stamp(100 + hash, 1), 0);
  expect(claims["newer"].size + claims["older"].size).toBeLessThanOrEqual(2 * 65_536);
  expect(claims.forbid(1, stamp(100, 2), 0)).toBe(true);
  expect(claims.forbid(0, stamp(200_000, 2), 0)).toBe(false);
});

test("a claim that this node may have missed bars earlier writes, but not those of a claimant that it knows", () => {
  const claims = new Claims();
  claims.add(7, stamp(100, 1), 0);
  expect([7, 8].map((hash) => claims.forbid(hash, stamp(100, 1), 150))).toEqual([false, true]);
  expect(claims.forbid(7, stamp(120, 2), 150)).toBe(true);
  expect(claims.forbid(8, stamp(151, 2), 150)).toBe(false);
});

test("a claim follows its key's mark, leaving out the claimant's own write", () => {
  const claims = new Claims();
  const own = stamp(100, 1);
  claims.add(7, own, 40);
  claims.onWrite(7, own);
  expect(claims.markBefore(7, own)).toBe(40);
  claims.onWrite(7, stamp(60, 2));
  expect(claims.markBefore(7, own)).toBe(60);
  claims.onWrite(7, stamp(110, 2));
  expect(claims.markBefore(7, own)).toBe(110);
  expect(claims.markBefore(7, stamp(100, 2))).toBe(Infinity);
  claims.forgetMarks();
  expect(claims.markBefore(7, own)).toBe(Infinity);
});

test.each([
  [stamp(100, 1), stamp(95, 2)],
  [stamp(95, 2), stamp(100, 1)],
])("a claimant may not write below a rival's claim, though its own is higher", (first, second) => {
  const claims = new Claims();
  for (const claim of [first, second]) claims.add(7, claim, 0);
  expect([94, 96].map((version) => claims.forbid(7, stamp(version, 1), 0))).toEqual([true, false]);
});
