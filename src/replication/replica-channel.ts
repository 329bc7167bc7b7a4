import type { View } from "../membership/view.js";
import type { Cancel } from "../model/environment.js";
import { KIB } from "../model/limits.js";
import type { ReadReply, ReplicaRead, ReplicateReply, ReplicaWrite, WriteStatus } from "./messages.js";
import type { Failure, Peer, PeerParts } from "./peer.js";
import { copyWrite } from "./replica.js";

/** `index` is the caller's own number for the peer. */
export interface WriteWaiter {
  onWrite(index: number, status: WriteStatus | Failure): void;
}

export interface ReadWaiter {
  onRead(index: number, reply: ReadReply | Failure): void;
  /** The peer is late; it may pay to ask another. */
  onSlow(): void;
}

/** A full batch leaves at once, so that the peer works on it while the next is gathered. */
const BATCH_REQUESTS = 256;
const BATCH_BYTES = 256 * KIB;
const REQUEST_OVERHEAD_BYTES = 48;
const BATCH_TOUCHES = 2_048;
/** The longest that a request waits for company. A touch may wait longer while nothing is evicted. */
const MAX_WAIT_MS = 4;
const IDLE_TOUCH_WAIT_MS = 100;
/** With this many requests unanswered, a link is busy. */
const BUSY_REQUESTS = 8;

const NOBODY: WriteWaiter = { onWrite: () => undefined };

class Batch {
  readonly view: number;
  readonly writes: ReplicaWrite[] = [];
  readonly writers: WriteWaiter[] = [];
  readonly writeIndexes: number[] = [];
  readonly reads: ReplicaRead[] = [];
  readonly readers: ReadWaiter[] = [];
  readonly readIndexes: number[] = [];
  readonly touches: number[] = [];
  bytes = 0;
  enduring = false;
  /** Whether a caller waits for any of it. */
  urgent = false;
  waitMs = Infinity;
  cancelTimer: Cancel | undefined = undefined;

  constructor(view: number) {
    this.view = view;
  }

  get requests(): number {
    return this.writes.length + this.reads.length;
  }

  settle(reply: ReplicateReply | Failure): void {
    const { writers, readers } = this;
    for (let i = 0; i < writers.length; i++) {
      writers[i].onWrite(
        this.writeIndexes[i],
        typeof reply === "string" ? reply : (reply.writes[i] ?? "lost"),
      );
    }
    for (let i = 0; i < readers.length; i++) {
      readers[i].onRead(this.readIndexes[i], typeof reply === "string" ? reply : (reply.reads[i] ?? "lost"));
    }
  }
}

/**
 * Packs the reads and writes for a peer into Replicate messages. A message costs as much as dozens of
 * requests, so a busy link holds the next until the last is answered, and what nobody waits for rides
 * with later traffic. On a quiet link a request leaves in its own tick. Waiters are never called back
 * at once.
 */
export class ReplicaChannel {
  private readonly peer: Peer;
  private readonly parts: PeerParts;
  private readonly view: View;
  private readonly inFlight = new Set<Batch>();
  private requestsInFlight = 0;
  private batch: Batch | undefined;

  constructor(peer: Peer, parts: PeerParts) {
    this.peer = peer;
    this.parts = parts;
    this.view = parts.view;
  }

  /** A `spare` write is one that the quorum is not expected to need. */
  write(write: ReplicaWrite, waiter: WriteWaiter, index: number, spare: boolean): void {
    const batch = this.openBatch();
    batch.writes.push(write);
    batch.writers.push(waiter);
    batch.writeIndexes.push(index);
    if (write.mode === "conditional") batch.enduring = true;
    this.added(batch, REQUEST_OVERHEAD_BYTES + write.entry.key.length + write.entry.size, !spare);
  }

  read(read: ReplicaRead, expectedBytes: number, waiter: ReadWaiter, index: number): void {
    const batch = this.openBatch();
    batch.reads.push(read);
    batch.readers.push(waiter);
    batch.readIndexes.push(index);
    this.added(batch, REQUEST_OVERHEAD_BYTES + read.key.length + expectedBytes, true);
  }

  /** Tells the peer's eviction policy of a hit elsewhere. Dropped if the link is in trouble. */
  touch(hash: number, evicting: boolean): void {
    if (this.peer.slow) return;
    const batch = this.openBatch();
    if (batch.touches.push(hash) >= BATCH_TOUCHES) this.flush(batch);
    else if (!batch.urgent) this.leaveLater(batch, evicting ? MAX_WAIT_MS : IDLE_TOUCH_WAIT_MS);
  }

  onSlow(): void {
    for (const batch of [...this.inFlight]) for (const reader of batch.readers) reader.onSlow();
  }

  /** Fails what has not left yet. */
  close(): void {
    const { batch } = this;
    this.batch = undefined;
    batch?.settle("unsent");
  }

  /**
   * A key that is read is wanted on every owner, or it would not outlive one of the others. One that the
   * peer has been asked about meanwhile is left to that read: should it miss, the key must stay gone.
   */
  private giveBack(wanted: number[], answered: Batch): void {
    const hashes = new Set(wanted);
    for (const batch of [answered, ...this.inFlight]) for (const { hash } of batch.reads) hashes.delete(hash);
    for (const entry of this.parts.copiesOf(hashes)) {
      this.parts.counters.readRepairs++;
      this.write(copyWrite(entry), NOBODY, 0, true);
    }
  }

  private openBatch(): Batch {
    if (this.batch?.view === this.view.digest) return this.batch;
    if (this.batch !== undefined) this.flush(this.batch);
    return (this.batch = new Batch(this.view.digest));
  }

  private added(batch: Batch, bytes: number, urgent: boolean): void {
    batch.bytes += bytes;
    if (batch.bytes >= BATCH_BYTES || batch.requests >= BATCH_REQUESTS) return this.flush(batch);
    if (batch.urgent) return;
    batch.urgent = urgent;
    if (urgent && this.requestsInFlight < BUSY_REQUESTS) this.leaveSoon(batch);
    else this.leaveLater(batch, MAX_WAIT_MS);
  }

  private leaveSoon(batch: Batch): void {
    this.view.env.soon(() => this.batch === batch && this.flush(batch));
  }

  private leaveLater(batch: Batch, waitMs: number): void {
    if (waitMs >= batch.waitMs) return;
    batch.waitMs = waitMs;
    batch.cancelTimer?.();
    batch.cancelTimer = this.view.env.after(waitMs, () => this.batch === batch && this.flush(batch));
  }

  private flush(batch: Batch): void {
    const { writes, reads, touches, bytes, enduring } = batch;
    this.batch = undefined;
    batch.cancelTimer?.();
    const settle = (reply: ReplicateReply | Failure): void => {
      this.inFlight.delete(batch);
      this.requestsInFlight -= batch.requests;
      if (this.batch?.urgent && this.requestsInFlight < BUSY_REQUESTS) this.leaveSoon(this.batch);
      batch.settle(reply);
      if (typeof reply !== "string" && reply.wanted.length > 0 && batch.view === this.view.digest)
        this.giveBack(reply.wanted, batch);
    };
    // A quorum is formed within one view, so what was asked under another must not go out under this one.
    const inView = batch.view === this.view.digest;
    if (inView && this.peer.call("replicate", { writes, reads, touches }, { bytes, enduring }, settle)) {
      this.inFlight.add(batch);
      this.requestsInFlight += batch.requests;
    } else {
      this.view.env.soon(() => batch.settle("unsent"));
    }
  }
}
