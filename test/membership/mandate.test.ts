import { expect, test } from "vitest";
import { mandateOf, type Motion } from "../../src/membership/mandate.js";
import type { Layout } from "../../src/membership/messages.js";

/**
 * One letter for each voter. Up: `s` is the seated life, `l` a seated life that has lapsed, `r` a restarted
 * node, and `?` has not answered. Down: `x` is to be lost, `g` too and said goodbye, and `-` keeps its seat.
 */
test.each<[string, Motion["terms"], string | undefined]>([
  ["sss??", "majority", "succession"],
  ["lll--", "majority", "succession"],
  ["ss???", "majority", undefined],
  ["ssrr?", "majority", undefined],
  ["ssrr-", "majority", undefined],
  ["ssrrr", "majority", "recovery"],
  ["llrrr", "majority", "recovery"],
  ["rrrrr", "majority", undefined],
  ["ssrrx", "majority", "recovery"],
  ["ssrxx", "majority", "recovery"],
  ["llrxx", "majority", undefined],
  ["lrx", "majority", "recovery"],
  ["ssxxx", "majority", undefined],
  ["lr", "majority", "succession"],
  ["sg", "majority", "succession"],
  ["sx", "majority", undefined],
  ["ssr?", "majority", "succession"],
  ["sgg", "majority", "recovery"],
  ["sgx", "unanimous", undefined],
  ["ssssx", "unanimous", "succession"],
  ["sss?x", "unanimous", undefined],
  ["ssx--", "forced", "recovery"],
  ["s?x--", "forced", undefined],
  ["lx", "forced", "succession"],
])("%s, on %s terms: %s", (voters, terms, mandate) => {
  const idsOf = (kinds: string) => [...voters].flatMap((kind, i) => (kinds.includes(kind) ? `${i}` : []));
  const layout: Layout = {
    ...{ generation: "g", epoch: 1, moveEpoch: 1, replication: 3, virtualNodes: 1, expectedSize: 0 },
    seats: idsOf(voters).map((id) => ({ id, life: 1, incarnation: 0, zone: "", role: "member" })),
  };
  const voteOf = (id: string) => ({ life: voters[+id] === "r" ? 2 : 1, lapsed: voters[+id] === "l" });
  const votes = new Map(idsOf("slr").map((id) => [id, voteOf(id)]));
  const motion = { down: idsOf("xg-"), departed: idsOf("g"), silent: idsOf("x"), terms };
  expect(mandateOf(layout, votes, motion)).toBe(mandate);
});
