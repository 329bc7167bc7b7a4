import fc from "fast-check";
import { expect, test } from "vitest";
import { sizeOf } from "../../src/replication/owners.js";
import { abstainers, newestOf, vouchersFor } from "../../src/replication/verdict.js";

const mark = fc
  .tuple(fc.integer({ min: 1, max: 5 }), fc.boolean())
  .map(([at, held]) => ({ version: held ? at : 0, origin: 0, floor: held ? 0 : at }));

test("no majority vouches for a copy once a majority's marks are past it", () => {
  let vouched = 0;
  const owners = fc.array(fc.tuple(mark, fc.boolean()), { minLength: 1, maxLength: 5 });
  const property = fc.property(owners, (all) => {
    const answers = all.map(([mark, answered]) => (answered ? mark : undefined));
    const copy = answers[newestOf(answers)];
    if (copy === undefined) return;
    const vouchers = vouchersFor(answers, copy);
    expect(vouchers & abstainers(answers, copy)).toBe(0);
    if (2 * sizeOf(vouchers) <= all.length) return;
    vouched++;
    const past = all.filter(([{ version, floor }]) => Math.max(version, floor) > copy.version);
    expect(2 * past.length).toBeLessThan(all.length);
  });
  fc.assert(property, { seed: 1, numRuns: 1_000 });
  expect(vouched).toBeGreaterThan(100);
});
