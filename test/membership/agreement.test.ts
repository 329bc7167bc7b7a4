import { expect, test } from "vitest";
import { carries } from "../../src/membership/agreement.js";
import type { Layout } from "../../src/membership/messages.js";

const LAYOUT: Layout = {
  ...{ generation: "g", epoch: 1, moveEpoch: 1, replication: 3, virtualNodes: 1, expectedSize: 0 },
  seats: [..."abcde"].map((id) => ({ id, life: 1, incarnation: 0, zone: "", role: "member" })),
};

// A capital letter is the vote of a node that has restarted since it was seated.
test.each([
  { votes: "abc", losing: "", writtenOff: "", carried: true },
  { votes: "ab", losing: "", writtenOff: "", carried: false },
  { votes: "abCD", losing: "", writtenOff: "", carried: false },
  { votes: "abCDE", losing: "", writtenOff: "", carried: true },
  { votes: "abCD", losing: "e", writtenOff: "", carried: true },
  { votes: "ab", losing: "cde", writtenOff: "", carried: false },
  { votes: "ab", losing: "c", writtenOff: "cde", carried: true },
  { votes: "a", losing: "c", writtenOff: "cde", carried: false },
])(
  "votes $votes, losing $losing, written off $writtenOff: $carried",
  ({ votes, losing, writtenOff, carried }) => {
    const lives = new Map(
      [...votes].map((vote) => [vote.toLowerCase(), vote === vote.toLowerCase() ? 1 : 2]),
    );
    expect(carries(LAYOUT, lives, { losing: [...losing], writtenOff: [...writtenOff] })).toBe(carried);
  },
);
