import type { View } from "../membership/view.js";
import { KIB } from "../model/limits.js";
import type { ReadReply, ReplicaRead, ReplicateReply, ReplicaWrite, WriteStatus } from "./messages.js";
import type { Failure, Peer } from "./peer.js";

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
/** Touches wait for company, for this long or until there are this many. */
const TOUCH_DELAY_MS = 20;
const BATCH_TOUCHES = 2_048;

class Batch {
  readonly view: number;
  readonly writes: ReplicaWrite[] = [];
  readonly writers: WriteWaiter[] = [];
  readonly writeIndexes: number[] = [];
  readonly reads: ReplicaRead[] = [];
  readonly readers: ReadWaiter[] = [];
  readonly readIndexes: number[] = [];
  bytes = 0;
  enduring = false;

  constructor(view: number) {
    this.view = view;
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

/** Packs one tick's reads and writes for a peer into one Replicate message. Waiters are never called back at once. */
export class ReplicaChannel {
  private readonly peer: Peer;
  private readonly view: View;
  private readonly inFlight = new Set<Batch>();
  private batch: Batch | undefined;
  private touches: number[] = [];
  private touchesDue = false;

  constructor(peer: Peer, view: View) {
    this.peer = peer;
    this.view = view;
  }

  write(write: ReplicaWrite, waiter: WriteWaiter, index: number): void {
    const batch = this.openBatch();
    batch.writes.push(write);
    batch.writers.push(waiter);
    batch.writeIndexes.push(index);
    if (write.mode === "conditional") batch.enduring = true;
    this.added(batch, write.entry.key.length + write.entry.size);
  }

  read(read: ReplicaRead, expectedBytes: number, waiter: ReadWaiter, index: number): void {
    const batch = this.openBatch();
    batch.reads.push(read);
    batch.readers.push(waiter);
    batch.readIndexes.push(index);
    this.added(batch, read.key.length + expectedBytes);
  }

  /** Tells the peer's eviction policy of a hit elsewhere. Dropped if the link is in trouble. */
  touch(hash: number): void {
    if (this.peer.slow) return;
    if (this.touches.push(hash) >= BATCH_TOUCHES) return this.flush(this.openBatch());
    if (this.touchesDue) return;
    this.touchesDue = true;
    this.view.env.after(TOUCH_DELAY_MS, () => {
      this.touchesDue = false;
      if (this.touches.length > 0) this.openBatch();
    });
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

  private openBatch(): Batch {
    if (this.batch?.view === this.view.digest) return this.batch;
    if (this.batch !== undefined) this.flush(this.batch);
    const batch = (this.batch = new Batch(this.view.digest));
    this.view.env.soon(() => this.batch === batch && this.flush(batch));
    return batch;
  }

  private added(batch: Batch, bytes: number): void {
    batch.bytes += bytes + REQUEST_OVERHEAD_BYTES;
    if (batch.bytes >= BATCH_BYTES || batch.writes.length + batch.reads.length >= BATCH_REQUESTS)
      this.flush(batch);
  }

  private flush(batch: Batch): void {
    const request = { writes: batch.writes, reads: batch.reads, touches: this.touches };
    this.batch = undefined;
    this.touches = [];
    const settle = (reply: ReplicateReply | Failure): void => {
      this.inFlight.delete(batch);
      batch.settle(reply);
    };
    // A quorum is formed within one view, so what was asked under another must not go out under this one.
    const options = { bytes: batch.bytes, enduring: batch.enduring };
    if (batch.view === this.view.digest && this.peer.call("replicate", request, options, settle)) {
      this.inFlight.add(batch);
    } else {
      this.view.env.soon(() => batch.settle("unsent"));
    }
  }
}
