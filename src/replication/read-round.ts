import { KIB } from "../model/limits.js";
import type { Consistency } from "../model/operation.js";
import type { Stamp } from "../store/entry.js";
import type { Context } from "./context.js";
import type { ReadReply } from "./messages.js";
import type { Mask, Owners } from "./owners.js";
import type { Failure, Peer } from "./peer.js";
import type { ReadWaiter } from "./replica-channel.js";
import { ANY_VALUE, copyWrite, NO_VALUE, toEntry } from "./replica.js";
import { abstainers, holdersOf, newestOf } from "./verdict.js";
import { WriteRound } from "./write-round.js";

/** What a quorum says of a key. The bases are what a conditional write on it must name. */
export interface Reading {
  /** The newest copy, if a quorum vouches for it. It may have expired since. */
  live: ReadReply | undefined;
  baseVersion: number;
  baseFloor: number;
}

export interface ReadQuestion {
  readonly key: string;
  readonly hash: number;
  readonly consistency: Consistency;
  readonly wantsValue: boolean;
  readonly claim: Stamp | undefined;
  readonly trace: string;
  /** Set when nobody waits for the answer any more. */
  readonly over: boolean;
  /** `undefined` when no quorum answered. */
  onReading(reading: Reading | undefined): void;
}

/** A node that lacks the key asks for values up to this size along with the version, to save a trip. */
const EAGER_VALUE_BYTES = 64 * KIB;

/**
 * Reads a key from as few owners as the read rule allows. The others are asked only for their
 * version. Before it answers, a quorum has the copy, so no later read can return an older one.
 */
export class ReadRound implements ReadWaiter {
  private readonly context: Context;
  private readonly owners: Owners;
  private readonly question: ReadQuestion;
  private readonly replies: (ReadReply | undefined)[];
  private asked: Mask = 0;
  private waiting: Mask = 0;
  private fetching: Mask = 0;
  private answered: Mask = 0;
  private holders: Mask = 0;
  private restorers: Mask = 0;
  private decided = false;

  constructor(context: Context, owners: Owners, question: ReadQuestion) {
    this.context = context;
    this.owners = owners;
    this.question = question;
    this.replies = new Array<ReadReply | undefined>(owners.peers.length);
  }

  start(): void {
    this.context.counters.quorumAttempts++;
    if (this.owners.self >= 0) this.readHere(this.question.wantsValue ? ANY_VALUE : NO_VALUE);
    this.advance();
  }

  onRead(index: number, reply: ReadReply | Failure): void {
    this.waiting &= ~(1 << index);
    this.fetching &= ~(1 << index);
    this.record(index, typeof reply === "string" ? undefined : reply);
    this.advance();
  }

  onSlow(): void {
    this.advance();
  }

  private readHere(maxValueBytes: number): void {
    const { key, hash, claim } = this.question;
    this.asked |= 1 << this.owners.self;
    this.record(this.owners.self, this.context.replica.read(key, hash, maxValueBytes, claim));
  }

  private record(index: number, reply: ReadReply | undefined): void {
    const bit = 1 << index;
    this.replies[index] = reply;
    this.answered = reply === undefined ? this.answered & ~bit : this.answered | bit;
    this.holders = reply?.held ? this.holders | bit : this.holders & ~bit;
    this.restorers = reply?.restorable ? this.restorers | bit : this.restorers & ~bit;
  }

  private advance(): void {
    if (this.decided || this.question.over) return;
    if (this.owners.view !== this.context.view.digest) return this.finish(undefined);
    const newest = newestOf(this.replies);
    const copy = newest < 0 ? undefined : this.replies[newest];
    const abstaining = copy === undefined ? 0 : abstainers(this.replies, copy);
    // A miss needs no votes: it is never stale.
    const doubters = copy?.deleted === false ? abstaining : 0;
    if (this.suffices(0, doubters)) {
      return copy === undefined ? this.finish(this.absence(0)) : this.secure(copy, abstaining);
    }
    this.askMore(doubters, copy);
    if (this.waiting !== 0) return;
    this.finish(this.suffices(0, 0) ? this.absence(copy?.version ?? 0) : undefined);
  }

  /** Whether the answers would settle the read, if `hopeful` owners were to answer in favour too. */
  private suffices(hopeful: Mask, doubters: Mask): boolean {
    const { consistency } = this.question;
    const holders = this.holders | hopeful;
    const present = this.answered | hopeful;
    if (!this.owners.isQuorum(holders, present, consistency)) return false;
    return doubters === 0 || consistency === "one" || this.owners.isMajority(holders & ~doubters);
  }

  private askMore(doubters: Mask, newest: ReadReply | undefined): void {
    const { peers, turnTo } = this.owners;
    const maxValueBytes = this.question.wantsValue && newest === undefined ? EAGER_VALUE_BYTES : NO_VALUE;
    let hopeful = this.waiting === 0 ? 0 : this.waiting & this.owners.where(isPrompt);
    // Prompt owners first; slow ones only if those cannot be enough.
    for (let n = 0; n < 2 * turnTo.length && !this.suffices(hopeful, doubters); n++) {
      const i = turnTo[n % turnTo.length];
      const peer = peers[i];
      if ((this.asked & (1 << i)) !== 0 || !peer?.usable || (peer.slow && n < turnTo.length)) continue;
      this.ask(i, maxValueBytes, 0);
      if (!peer.slow) hopeful |= 1 << i;
    }
  }

  private ask(index: number, maxValueBytes: number, expectedBytes: number): void {
    const { key, hash, claim, trace } = this.question;
    this.asked |= 1 << index;
    this.waiting |= 1 << index;
    this.owners.peers[index]!.replica.read(
      { key, hash, maxValueBytes, claim, trace },
      expectedBytes,
      this,
      index,
    );
  }

  /** The copy is vouched for. Gets its value if that is needed, and has a quorum take it if none has. */
  private secure(copy: ReadReply, abstaining: Mask): void {
    const { key, hash, consistency, trace } = this.question;
    const having = holdersOf(this.replies, copy);
    // An owner that may take its own copy back has not moved past this one, whatever its floor says.
    const reached = having | (abstaining & ~this.restorers);
    const behind = consistency !== "one" && reached !== this.answered;
    const full = this.withValue(having) ?? copy;
    if (!copy.deleted && full.value === undefined && (behind || this.question.wantsValue)) {
      return this.fetch(having, copy.size);
    }
    const reading = copy.deleted
      ? this.absence(copy.version)
      : { live: full, baseVersion: copy.version, baseFloor: copy.version };
    if (!copy.deleted) this.touchOthers();
    if (!behind) return this.finish(reading);

    this.decided = true;
    this.context.counters.readRepairs++;
    const write = copyWrite(toEntry(key, hash, full), trace);
    new WriteRound(this.context, this.owners, write, "quorum", {
      onWritten: (verdict) => this.finish(verdict === "acknowledged" ? reading : undefined),
    })
      .credit(reached, reached & this.holders)
      .start();
  }

  private withValue(having: Mask): ReadReply | undefined {
    for (let i = 0; i < this.replies.length; i++) {
      if ((having & (1 << i)) !== 0 && this.replies[i]!.value !== undefined) return this.replies[i];
    }
    return undefined;
  }

  /** The reply replaces that owner's earlier one, so the rule is applied afresh if the key has changed. */
  private fetch(having: Mask, size: number): void {
    const { self } = this.owners;
    if (self >= 0 && (having & (1 << self)) !== 0) {
      this.readHere(ANY_VALUE);
      return this.advance();
    }
    const prompt = having & this.owners.where(isPrompt);
    if ((this.fetching & (prompt || having)) !== 0) return;
    const index = 31 - Math.clz32(prompt || having);
    this.fetching |= 1 << index;
    this.ask(index, ANY_VALUE, size);
  }

  private touchOthers(): void {
    const { hasEvicted } = this.context.store;
    const { peers } = this.owners;
    for (let i = 0; i < peers.length; i++) {
      const peer = peers[i];
      if ((this.asked & (1 << i)) === 0 && peer?.usable) peer.replica.touch(this.question.hash, hasEvicted);
    }
  }

  private absence(baseVersion: number): Reading {
    let baseFloor = baseVersion;
    for (const reply of this.replies)
      if (reply !== undefined && reply.floor > baseFloor) baseFloor = reply.floor;
    return { live: undefined, baseVersion, baseFloor };
  }

  private finish(reading: Reading | undefined): void {
    this.decided = true;
    this.question.onReading(reading);
  }
}

function isPrompt(peer: Peer | undefined): boolean {
  return peer !== undefined && peer.usable && !peer.slow;
}
