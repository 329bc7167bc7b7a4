import type { Violation } from "./history.js";

/** A cluster at one moment, some time after faults and writes have stopped. */
export interface Snapshot {
  /** By node: the figures of background work, which must come to rest. */
  counters: Record<string, Record<string, number>>;
  /** By key and then by owner: the live value that it holds. Keys that may have been evicted, lost or half cleared are left out. */
  copies: Record<string, Record<string, string | undefined>>;
}

/** By key and then by the node that was asked. */
export type Answers = Record<string, Record<string, string | undefined>>;

/** Promise 6. Every quorum answers alike, and repair, hints and transfers stop. */
export function checkSettles(earlier: Snapshot, later: Snapshot, answers: Answers): Violation[] {
  const problems: string[] = [];
  for (const [node, counters] of Object.entries(later.counters)) {
    for (const [name, value] of Object.entries(counters)) {
      const before = earlier.counters[node]?.[name];
      if (value !== before) problems.push(`${name} went from ${before} to ${value} on ${node}`);
    }
  }
  for (const [what, table] of Object.entries({ owners: later.copies, answers })) {
    for (const [key, values] of Object.entries(table)) {
      if (new Set(Object.values(values)).size <= 1) continue;
      const list = Object.entries(values).map(([node, value]) => `${node}=${value}`);
      problems.push(`the ${what} of ${key} differ: ${list.join(" ")}`);
    }
  }
  return problems.map((message) => ({ rule: "it settles", message, calls: [] }));
}
