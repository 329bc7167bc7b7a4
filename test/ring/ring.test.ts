import { expect, test } from "vitest";
import { loadKeyHasher, PARTITION_COUNT } from "../../src/ring/partition.js";
import { Planner } from "../../src/ring/planner.js";
import { placePartitions } from "../../src/ring/ring.js";

const hasher = await loadKeyHasher();
const SHAPE = { replication: 3, virtualNodes: 256 };
const nodes = (ids: string, zones = "") => [...ids].map((id, i) => ({ id, zone: zones[i] ?? "" }));

test("placement depends on the set of nodes, not on their order", () => {
  expect(placePartitions(nodes("ecadb"), SHAPE, hasher)).toEqual(
    placePartitions(nodes("abcde"), SHAPE, hasher),
  );
});

test("each node owns its share of the partitions, within a fifth", () => {
  const owners = placePartitions(nodes("abcdefg"), SHAPE, hasher).flat();
  for (const id of "abcdefg") {
    const share = owners.filter((owner) => owner === id).length / ((3 * PARTITION_COUNT) / 7);
    expect(Math.abs(share - 1), id).toBeLessThan(0.2);
  }
});

test.each([
  ["xxyyzz", 3],
  ["xxxxxy", 2],
])("with the zones %s, three distinct owners span %i", (zones, spanned) => {
  const table = placePartitions(nodes("abcdef", zones), SHAPE, hasher);
  const zonesOf = (owners: string[]) => new Set(owners.map((id) => zones["abcdef".indexOf(id)]));
  expect(new Set(table.map((owners) => new Set(owners).size))).toEqual(new Set([3]));
  expect(new Set(table.map((owners) => zonesOf(owners).size))).toEqual(new Set([spanned]));
});

test.each([
  ["a join moves partitions to the newcomer alone", "abcd", "abcde", "e"],
  ["when the owners get fewer, all that stay must copy", "abc", "ab", "ab"],
  ["with no change nobody copies", "abcd", "abcd", ""],
])("%s", (_, current, next, receivers) => {
  const placement = new Planner(hasher).plan(nodes(current), nodes(next), SHAPE);
  expect([...placement.receivers].sort().join("")).toBe(receivers);
});

test("the key hasher is XXH32 with seed 0, which clients in every language must agree on", () => {
  expect(["", "abc"].map(hasher)).toEqual([0x02cc5d05, 0x32d153ff]);
});
