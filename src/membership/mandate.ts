/**
 * Whose votes it takes to change a layout. docs/architecture.md, "What a restarted node may trust", has the argument.
 *
 * Nothing is on disk, so a restarted voter has forgotten what it agreed to. Its vote shows only that the
 * life which was seated will not be heard from again, and says nothing about whether the layout is the latest.
 */
import { blockingOf, majorityOf } from "../ring/planner.js";
import { isVoter, leaseMajority } from "./layout.js";
import type { Layout } from "./messages.js";

export interface Vote {
  life: number;
  /** The voter may have been removed without knowing. */
  lapsed: boolean;
}

/** A change of the layout, and the grounds on which it is proposed. */
export interface Motion {
  proposal: Layout;
  /** The voters that are down, and so are not asked. */
  down: string[];
  /** Those of them that it declares lost: the ones that said goodbye, and the ones that fell silent. */
  departed: string[];
  silent: string[];
  /**
   * - `majority`: the voters wait until their promises to the silent have run out.
   * - `unanimous`: every voter that is up must agree, and none waits.
   * - `forced`: the same, with the operator's word in place of a majority.
   */
  terms: "majority" | "unanimous" | "forced";
}

/**
 * - `succession`: enough seated lives have voted to know that no other layout has followed this one.
 * - `recovery`: too many have restarted for that. The cluster goes on, but doubts what it holds.
 */
export type Mandate = "succession" | "recovery";

/** What some votes, by the voters' ids, are enough for. */
export function mandateOf(
  layout: Layout,
  votes: ReadonlyMap<string, Vote>,
  { down, departed, silent, terms }: Omit<Motion, "proposal">,
): Mandate | undefined {
  const voters = layout.seats.filter(isVoter);
  const isUnanimous = voters.every(({ id }) => votes.has(id) || down.includes(id));
  if (votes.size === 0 || (terms !== "majority" && !isUnanimous)) return undefined;
  const seated = voters.filter(({ id, life }) => votes.get(id)?.life === life).length;
  const isLatest = seated >= blockingOf(voters.length);
  if (terms === "forced") return isLatest ? "succession" : "recovery";

  const majority = silent.length > 0 ? leaseMajority(layout) : majorityOf(voters.length);
  if (isLatest) return votes.size + departed.length >= majority ? "succession" : undefined;
  if (seated === 0 || !isUnanimous || down.length > departed.length + silent.length) return undefined;
  // Two silent members may be a cluster that has removed the lapsed ones. One alone cannot have done that.
  // A goodbye is no vote here, since the silent may have heard it too.
  const counted = [...votes.values()].filter(({ lapsed }) => silent.length < 2 || !lapsed);
  return silent.length === 0 || counted.length >= majority ? "recovery" : undefined;
}
