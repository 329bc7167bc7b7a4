/**
 * Each epoch's successor is chosen by one round of Paxos (Lamport, 2001) among that epoch's voters.
 * Gossip alone would let two changes of the ring overtake each other, and their quorums drift apart.
 *
 * Nothing is on disk, so a restarted voter has forgotten its promises. It is a new life, and its
 * vote only shows that the old one will not be heard from again.
 */
import { majorityOf } from "../ring/planner.js";
import { isVoter, leaseMajority, seatOf } from "./layout.js";
import type { Lease } from "./lease.js";
import type { Gossip, Layout } from "./messages.js";
import type { Draft, Postbox } from "./postbox.js";
import { isDown } from "./roster.js";
import type { View } from "./view.js";

/** The life that voted, for each id. */
type Votes = ReadonlyMap<string, number>;

export interface Motion {
  proposal: Layout;
  /** The voters that it declares lost. */
  losing: string[];
  /** The operator's word that these voters are gone for good: no majority or lease is waited for. */
  writtenOff: string[];
}

/** A majority of the seated lives carries a motion. Failing that, it takes every voter that is left. */
export function carries(
  layout: Layout,
  votes: Votes,
  motion: Pick<Motion, "losing" | "writtenOff">,
): boolean {
  const voters = layout.seats.filter(isVoter);
  const excused = [...motion.losing, ...motion.writtenOff];
  const allHeard = voters.every(({ id }) => votes.has(id) || excused.includes(id));
  if (motion.writtenOff.length > 0) return allHeard && votes.size > 0;
  if (motion.losing.length > 0 && votes.size < leaseMajority(layout)) return false;
  return (
    allHeard || voters.filter(({ id, life }) => votes.get(id) === life).length >= majorityOf(voters.length)
  );
}

export class Agreement {
  private readonly view: View;
  private readonly postbox: Postbox;
  private readonly lease: Lease;
  private promised = 0;
  private accepted: { ballot: number; proposal: Layout } | undefined;
  private highestBallot = 0;

  constructor(view: View, postbox: Postbox, lease: Lease) {
    this.view = view;
    this.postbox = postbox;
    this.lease = lease;
  }

  onLayout(): void {
    this.promised = this.highestBallot = 0;
    this.accepted = undefined;
  }

  /** The acceptor. The sender is known to hold the same layout. */
  vote({ kind, ballot = 0, subjects = [], proposal }: Draft): Draft {
    if (kind === "accept" && proposal !== undefined && ballot >= this.promised) {
      this.promised = ballot;
      this.accepted = { ballot, proposal };
      return { kind: "ack" };
    }
    // Strictly higher, so that two proposers cannot both win one ballot.
    if (kind === "prepare" && ballot > this.promised) {
      if (subjects.map((id) => this.lease.fence(id)).every(Boolean)) {
        this.promised = ballot;
        return { kind: "ack", ...this.accepted };
      }
    }
    return { kind: "nack", ballot: this.promised };
  }

  /** Returns the layout that was chosen, which may be another proposer's, or nothing if none was. */
  async propose(layout: Layout, motion: Motion): Promise<Layout | undefined> {
    const ballot = (this.highestBallot = Math.max(this.highestBallot, this.promised) + 1);
    const subjects = motion.writtenOff.length > 0 ? [] : motion.losing;
    const promises = await this.poll(layout, motion, { kind: "prepare", ballot, subjects });
    if (promises === undefined) return undefined;
    const earlier = promises.filter((p) => p.proposal !== undefined).sort((a, b) => b.ballot! - a.ballot!);
    const proposal = earlier.at(0)?.proposal ?? motion.proposal;
    return (await this.poll(layout, motion, { kind: "accept", ballot, proposal })) && proposal;
  }

  /** Resolves with the answers in favour as soon as they carry the motion. */
  private poll(layout: Layout, motion: Motion, question: Draft): Promise<Draft[] | undefined> {
    const { roster, options } = this.view;
    if (this.view.layout !== layout) return Promise.resolve(undefined);
    const voters = [...roster.records.values()].filter((record) => {
      const seat = seatOf(layout, record.id);
      return seat !== undefined && isVoter(seat) && !isDown(record);
    });
    return new Promise((resolve) => {
      const votes = new Map<string, number>();
      const answers: Draft[] = [];
      let outstanding = voters.length;
      const count = (id: string, life: number, answer: Draft | Gossip | undefined): void => {
        if (answer?.kind === "nack") this.highestBallot = Math.max(this.highestBallot, answer.ballot ?? 0);
        if (answer?.kind === "ack") {
          votes.set(id, life);
          answers.push(answer);
          if (carries(layout, votes, motion)) resolve([...answers]);
        }
        if (--outstanding === 0) resolve(undefined);
      };
      if (outstanding === 0) resolve(undefined);
      for (const voter of voters) {
        if (voter === roster.self) count(voter.id, voter.life, this.vote(question));
        else
          this.postbox.ask(voter, question, options.heartbeatMs, (a) =>
            count(voter.id, a?.sender.life ?? 0, a),
          );
      }
    });
  }
}
