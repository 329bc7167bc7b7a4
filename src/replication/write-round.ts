import type { Consistency } from "../model/operation.js";
import type { Context } from "./context.js";
import type { ReplicaWrite, WriteStatus } from "./messages.js";
import type { Mask, Owners } from "./owners.js";
import type { Failure, Peer } from "./peer.js";
import type { WriteWaiter } from "./replica-channel.js";

/** `refused`: an owner knows better. `unreached`: too few could be asked, or were ready. */
export type WriteVerdict = "acknowledged" | "refused" | "no-room" | "unreached";

export interface WriteListener {
  onWritten(verdict: WriteVerdict, round: WriteRound): void;
}

/** Sends one write to all of its owners at once, and reports at the quorum. */
export class WriteRound implements WriteWaiter {
  readonly write: ReplicaWrite;
  readonly consistency: Consistency;
  private readonly context: Context;
  private readonly owners: Owners;
  private readonly listener: WriteListener;
  private verdict: WriteVerdict | undefined;
  private waiting: Mask = 0;
  /** Owners whose mark has reached the write, and those of them that count as holders. */
  private reached: Mask = 0;
  private holders: Mask = 0;
  private refused: Mask = 0;
  private full: Mask = 0;
  private unheard: Mask = 0;
  private inDoubt = false;

  constructor(
    context: Context,
    owners: Owners,
    write: ReplicaWrite,
    consistency: Consistency,
    listener: WriteListener,
  ) {
    this.context = context;
    this.owners = owners;
    this.write = write;
    this.consistency = consistency;
    this.listener = listener;
  }

  /** Whether the write is, or may yet be, on any owner. */
  get mayBeStored(): boolean {
    return this.inDoubt || (this.reached | this.waiting) !== 0;
  }

  /** The owners that took the write; this node is `undefined`. */
  takers(): (Peer | undefined)[] {
    return this.owners.peers.filter((_, i) => (this.reached & (1 << i)) !== 0);
  }

  /** Owners that are known to have reached the write already need not be sent it. */
  credit(reached: Mask, holders: Mask): this {
    this.reached = reached;
    this.holders = holders;
    return this;
  }

  /** `earlierTakers` passed a conditional write's test in an earlier round, and are not tested again. */
  start(earlierTakers?: readonly (Peer | undefined)[]): void {
    const { peers, self, turnTo } = this.owners;
    this.context.counters.quorumAttempts++;
    if (self >= 0 && (this.reached & (1 << self)) === 0) {
      const status = this.context.replica.write(this.writeFor(undefined, earlierTakers));
      // Nothing has been sent, so the refusal changes nothing anywhere.
      if (status === "no-room") return this.conclude("no-room");
      this.record(self, status);
    }
    let hopeful = 0;
    for (const i of turnTo) {
      const peer = peers[i]!;
      if ((this.reached & (1 << i)) !== 0) continue;
      if (peer.usable) {
        // An owner that has evicted the key refuses a conditional write, so none of its copies is spare.
        const isSpare =
          this.write.mode !== "conditional" &&
          this.owners.isQuorum(this.holders | hopeful, this.reached | hopeful, this.consistency);
        if (peer.serving && !peer.slow) hopeful |= 1 << i;
        this.waiting |= 1 << i;
        peer.replica.write(this.writeFor(peer, earlierTakers), this, i, isSpare);
      } else {
        this.unheard |= 1 << i;
      }
    }
    this.judge();
  }

  onWrite(index: number, status: WriteStatus | Failure): void {
    this.waiting &= ~(1 << index);
    this.record(index, status);
    if (this.verdict === undefined) this.judge();
    else if (this.verdict === "acknowledged" && status !== "accepted") this.catchUp(1 << index);
  }

  private writeFor(
    peer: Peer | undefined,
    earlierTakers: readonly (Peer | undefined)[] | undefined,
  ): ReplicaWrite {
    return earlierTakers?.includes(peer) ? { ...this.write, mode: "copy" } : this.write;
  }

  private record(index: number, status: WriteStatus | Failure): void {
    const bit = 1 << index;
    if (status === "accepted") this.holders |= bit;
    if (status === "accepted" || status === "noted") this.reached |= bit;
    else if (status === "refused") this.refused |= bit;
    else if (status === "no-room") this.full |= bit;
    else this.unheard |= bit;
    // A remote refusal, too, may answer the repeat of a message that was accepted.
    if (status !== "unsent" && index !== this.owners.self) this.inDoubt = true;
  }

  private judge(): void {
    const { owners, consistency, waiting } = this;
    if (owners.isQuorum(this.holders, this.reached, consistency)) {
      if ((this.unheard | this.refused) !== 0) this.catchUp(-1);
      return this.conclude("acknowledged");
    }
    // Stamping again costs less than waiting to hear from an owner that may be frozen.
    if (this.refused !== 0 && this.write.mode === "fresh") return this.conclude("refused");
    if (owners.isQuorum(this.holders | waiting, this.reached | waiting, consistency)) return;
    if (this.unheard === 0 && this.full !== 0) return this.conclude("no-room");
    const possible = this.reached | waiting | this.unheard;
    this.conclude(
      this.refused !== 0 && !owners.isQuorum(possible, possible, consistency) ? "refused" : "unreached",
    );
  }

  /** Only an acknowledged write is handed on to the owners that went without it. */
  private catchUp(among: Mask): void {
    const without = among & (this.unheard | (this.write.mode === "conditional" ? this.refused : 0));
    this.owners.peers.forEach((peer, i) => {
      if ((without & (1 << i)) === 0) return;
      if (peer !== undefined) this.context.hints.add(peer, this.write.entry);
      else if (this.owners.view === this.context.view.digest) this.context.replica.adopt(this.write.entry);
    });
  }

  private conclude(verdict: WriteVerdict): void {
    this.verdict = verdict;
    this.listener.onWritten(verdict, this);
  }
}
