import { OVERLOADED } from "../../model/byte-budget.js";
import { type CacheError, toCacheError } from "../../model/errors.js";
import { KIB, MIB } from "../../model/limits.js";
import type { Done, Operation, Result } from "../../model/operation.js";
import { throwIf } from "../../model/validate.js";
import { IncomingBatch } from "../codec/requests.js";
import { finishPipelineResponse, writeFailure, writeResult } from "../codec/responses.js";
import { Writer } from "../codec/writer.js";
import { REPLIES_TRAILER } from "../errors.js";
import { Pipe, type PipeReader } from "../server/pipe.js";
import type { GuardedContext } from "../server/service.js";
import { onStreamEnd, SHUTTING_DOWN } from "../stream-life.js";
import { Wakeup } from "../wakeup.js";
import { MAX_OPERATION_MS, screen, type Serving } from "./serving.js";
import { OPERATIONS_PER_TURN, Window } from "./window.js";

/** A reply is cut once it has passed this, so only a large value makes a large message. */
const REPLY_BYTES = 256 * KIB;
/** With this much not yet taken by gRPC, no more operations start. */
const PAUSE_BYTES = MIB;
/** With this much, reads that had already started give up their values. */
const SHED_BYTES = 48 * MIB;
/** What an operation in progress costs besides its key and its value. */
const OPERATION_OVERHEAD_BYTES = 512;

const RESOLVED = Promise.resolve();

/**
 * One Pipeline stream. Whatever happens (a message, a result, a finished write) leads to `advance`, which
 * starts what there is room for and sends what is ready. One reply is on its way at a time, so results that
 * finish meanwhile share the next, and a lone result waits for nothing.
 */
export class Pipeline implements PipeReader {
  private readonly pipe: Pipe;
  private readonly window = new Window();
  /** The message whose operations are being started. The next is not read before it is used up. */
  private batch: IncomingBatch | undefined = undefined;
  private isAdvanceDue = false;
  /** Counts across messages, since one read from the socket can bring thousands of operations. */
  private startedSinceYield = 0;

  private readonly writer = new Writer();
  /** Replies that were cut, in order. The one that is being written comes after them. */
  private readonly cut: Buffer[] = [];
  private unsentBytes = 0;
  private owesReply = false;
  private isSending = false;
  private repliesSent = 0;

  private isReading = true;
  /** What the stream ends with, once everything that was started has been answered. */
  private failure: CacheError | undefined = undefined;
  private readonly ending = new Wakeup();

  constructor(
    private readonly serving: Serving,
    private readonly context: GuardedContext,
  ) {
    this.pipe = new Pipe(context.call, this);
  }

  /** A status of ours is `not-applied`, which tells the client that what went unanswered was never started. */
  async run(): Promise<void> {
    const { signal: cancelled } = this.context;
    const { closing } = this.serving;
    if (closing?.aborted) throw SHUTTING_DOWN;
    const stopListening = onStreamEnd({ cancelled, closing }, () => this.stopReading(SHUTTING_DOWN));
    this.pipe.read();
    while (!cancelled.aborted && !this.isOver()) await this.ending.wait();
    stopListening();
    this.context.trailer.set(REPLIES_TRAILER, String(this.repliesSent));
    throwIf(this.failure);
  }

  onMessage(bytes: Buffer): void {
    if (!this.isReading) return;
    try {
      this.batch = new IncomingBatch(bytes, this.serving.prefetch);
    } catch (thrown) {
      return this.stopReading(toCacheError(thrown));
    }
    this.context.budget.take(bytes.length);
    this.owesReply ||= this.batch.remaining === 0;
    this.advance();
  }

  onEnd(): void {
    this.stopReading(undefined);
  }

  private readonly advance = (): void => {
    const { batch } = this;
    this.isAdvanceDue = true;
    if (batch !== undefined) this.start(batch);
    this.isAdvanceDue = false;
    this.send();
    if (!this.isReading) return this.ending.wake();
    if (batch?.remaining === 0) {
      this.batch = undefined;
      this.context.budget.release(batch.bytes);
      this.pipe.read();
    } else if (batch !== undefined && this.hasRoom()) {
      this.isAdvanceDue = true;
      this.startedSinceYield = 0;
      setImmediate(this.advance);
    }
  };

  /** Starts as many of the batch's operations as there is room for, up to a turn's worth. */
  private start(batch: IncomingBatch): void {
    const { serving, context, window } = this;
    const latestDeadlineMs = Math.floor(serving.backend.now()) + MAX_OPERATION_MS;
    while (this.startedSinceYield < OPERATIONS_PER_TURN && batch.remaining > 0 && this.hasRoom()) {
      this.startedSinceYield++;
      const op = batch.take();
      const fault = batch.fault ?? (context.budget.hasRoom(costOf(op)) ? undefined : OVERLOADED);
      const refusal = screen(op, fault, serving, context);
      if (refusal !== undefined) {
        this.refuse(op, refusal);
        continue;
      }
      context.budget.take(costOf(op));
      if (op.deadlineMs > latestDeadlineMs) op.deadlineMs = latestDeadlineMs;
      window.enter(op);
      serving.backend.execute(op, this.done);
    }
  }

  private hasRoom(): boolean {
    return this.isReading && this.window.hasRoom && this.unsentBytes < PAUSE_BYTES;
  }

  private readonly done: Done = (op, result) => {
    this.window.leave(op, result);
    this.context.budget.release(costOf(op));
    if (this.mustShed(result)) return this.refuse(op, OVERLOADED);
    const before = this.writer.length;
    writeResult(this.writer, op, result, this.serving.node);
    this.wrote(this.writer.length - before);
  };

  /** Only a result that changed nothing can be turned into a refusal. */
  private mustShed({ item, applied }: Result): boolean {
    if (item === undefined || applied || item.value.length < KIB) return false;
    return this.unsentBytes >= SHED_BYTES || !this.context.budget.hasRoom(item.value.length);
  }

  private refuse(op: Operation, error: CacheError): void {
    const before = this.writer.length;
    writeFailure(this.writer, op.id, error);
    this.wrote(this.writer.length - before);
  }

  private wrote(bytes: number): void {
    this.hold(bytes);
    this.owesReply = true;
    if (this.writer.length >= REPLY_BYTES) this.cut.push(this.finishReply());
    if (this.isAdvanceDue) return;
    this.isAdvanceDue = true;
    void RESOLVED.then(this.advance);
  }

  private finishReply(): Buffer {
    const { backend, node } = this.serving;
    const before = this.writer.length;
    const reply = finishPipelineResponse(this.writer, node, backend.now());
    this.hold(reply.length - before);
    this.owesReply = false;
    return reply;
  }

  private send(): void {
    if (this.isSending) return;
    const reply = this.cut.shift() ?? (this.owesReply ? this.finishReply() : undefined);
    if (reply === undefined) return;
    this.hold(-reply.length);
    this.isSending = true;
    this.repliesSent++;
    this.pipe.write(reply, this.onSent);
  }

  private readonly onSent = (): void => {
    this.isSending = false;
    if (!this.isAdvanceDue) this.advance();
  };

  private hold(bytes: number): void {
    this.unsentBytes += bytes;
    this.context.budget.take(bytes);
  }

  private stopReading(failure: CacheError | undefined): void {
    if (this.isReading) this.failure = failure;
    this.isReading = false;
    this.ending.wake();
  }

  private isOver(): boolean {
    return !this.isReading && this.window.operations === 0 && this.unsentBytes === 0 && !this.owesReply;
  }
}

function costOf(op: Operation): number {
  return OPERATION_OVERHEAD_BYTES + op.key.length + op.value.length;
}
