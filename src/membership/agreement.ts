/**
 * Each epoch's successor is chosen by one round of Paxos (Lamport, 2001) among that epoch's voters.
 * Gossip alone would let two changes of the ring overtake each other, and their quorums drift apart.
 */
import { asRecovery, isRecovery, isVoter, seatOf } from "./layout.js";
import type { Lease } from "./lease.js";
import { mandateOf, type Mandate, type Motion, type Vote } from "./mandate.js";
import type { Layout } from "./messages.js";
import type { Draft, Postbox } from "./postbox.js";
import type { View } from "./view.js";

/** The answers that carried one phase. */
interface Poll {
  mandate: Mandate;
  answers: Draft[];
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

  /** Whether this node has accepted a proposal, and not heard what came of it. */
  get isUndecided(): boolean {
    return this.accepted !== undefined;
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
    const subjects = motion.terms === "majority" ? motion.silent : [];
    const promises = await this.poll(layout, motion, { kind: "prepare", ballot, subjects });
    if (promises === undefined) return undefined;
    // A recovery supersedes whatever else may have been chosen, so only an earlier recovery binds it.
    const recovers = promises.mandate === "recovery";
    const earlier = promises.answers
      .filter(({ proposal }) => proposal !== undefined && (!recovers || isRecovery(layout, proposal)))
      .sort((a, b) => b.ballot! - a.ballot!);
    const proposal =
      earlier.at(0)?.proposal ?? (recovers ? asRecovery(layout, motion.proposal) : motion.proposal);
    const acceptances = await this.poll(layout, motion, { kind: "accept", ballot, proposal });
    return acceptances?.mandate === promises.mandate ? proposal : undefined;
  }

  /** Resolves as soon as the answers in favour carry the motion. */
  private poll(layout: Layout, motion: Motion, question: Draft): Promise<Poll | undefined> {
    const { roster, options } = this.view;
    if (this.view.layout !== layout) return Promise.resolve(undefined);
    const voters = [...roster.records.values()].filter(({ id }) => {
      const seat = seatOf(layout, id);
      return seat !== undefined && isVoter(seat) && !motion.down.includes(id);
    });
    // Asking in vain would only raise the ballots against a motion that can carry.
    const atBest = new Map(voters.map(({ id, life }) => [id, { life, lapsed: false }]));
    if (mandateOf(layout, atBest, motion) === undefined) return Promise.resolve(undefined);
    return new Promise((resolve) => {
      const votes = new Map<string, Vote>();
      const answers: Draft[] = [];
      let outstanding = voters.length;
      const count = (id: string, answer: Draft | undefined): void => {
        if (answer?.kind === "nack") this.highestBallot = Math.max(this.highestBallot, answer.ballot ?? 0);
        if (answer?.kind === "ack") {
          votes.set(id, { life: answer.sender!.life, lapsed: answer.lapsed! });
          answers.push(answer);
          const mandate = mandateOf(layout, votes, motion);
          if (mandate !== undefined) resolve({ mandate, answers: [...answers] });
        }
        if (--outstanding === 0) resolve(undefined);
      };
      for (const voter of voters) {
        if (voter === roster.self)
          count(voter.id, { ...this.vote(question), sender: voter, lapsed: this.lease.hasLapsed() });
        else this.postbox.ask(voter, question, options.heartbeatMs, (answer) => count(voter.id, answer));
      }
    });
  }
}
