import { setImmediate as nextTurn } from "node:timers/promises";
import { OVERLOADED } from "../../model/byte-budget.js";
import { type CacheError, toCacheError } from "../../model/errors.js";
import { KIB, MIB } from "../../model/limits.js";
import type { Done, Operation, Result } from "../../model/operation.js";
import { IncomingBatch } from "../codec/requests.js";
import { finishPipelineResponse, writeFailure, writeResult } from "../codec/responses.js";
import { Writer } from "../codec/writer.js";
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

/**
 * One Pipeline stream. One loop reads and starts operations, and another hands their results to gRPC.
 * A result wakes the second loop through a promise, so all that finishes in one turn of the event loop
 * shares a message, and a lone result waits for nothing.
 */
export class Pipeline {
  private readonly window = new Window();
  private readonly writer = new Writer();
  /** Replies that were cut, in order. The one that is being written comes after them. */
  private readonly cut: Buffer[] = [];
  private unsentBytes = 0;
  private owesReply = false;
  private turnLeft = OPERATIONS_PER_TURN;

  private isReading = true;
  /** What the stream ends with, once everything that was started has been answered. */
  private failure: CacheError | undefined = undefined;
  private readonly reader = new Wakeup();
  private readonly sender = new Wakeup();

  constructor(
    private readonly serving: Serving,
    private readonly context: GuardedContext,
  ) {}

  /** A status of ours is `not-applied`, which tells the client that what went unanswered was never started. */
  async *run(requests: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
    const { signal: cancelled } = this.context;
    const { closing } = this.serving;
    if (closing?.aborted) throw SHUTTING_DOWN;
    const stopListening = onStreamEnd({ cancelled, closing }, () => this.stopReading(SHUTTING_DOWN));
    this.read(requests).then(
      () => this.stopReading(undefined),
      (thrown) => this.stopReading(toCacheError(thrown)),
    );
    try {
      while (!cancelled.aborted) {
        const reply = this.takeReply();
        if (reply !== undefined) yield reply;
        else if (this.isReading || this.window.operations > 0) await this.sender.wait();
        else if (this.failure !== undefined) throw this.failure;
        else return;
      }
    } finally {
      stopListening();
      this.stopReading(undefined);
    }
  }

  private async read(requests: AsyncIterable<Buffer>): Promise<void> {
    const { budget } = this.context;
    for await (const bytes of requests) {
      const batch = new IncomingBatch(bytes);
      if (batch.remaining === 0) this.oweReply();
      this.start(batch);
      if (batch.remaining > 0) {
        budget.take(bytes.length);
        await this.startRest(batch);
        budget.release(bytes.length);
      }
      if (!this.isReading) return;
    }
  }

  private async startRest(batch: IncomingBatch): Promise<void> {
    while (batch.remaining > 0 && this.isReading) {
      await (this.turnLeft === 0 ? nextTurn() : this.reader.wait());
      if (this.turnLeft === 0) this.turnLeft = OPERATIONS_PER_TURN;
      this.start(batch);
    }
  }

  /** Starts as many of the batch's operations as there is room for. */
  private start(batch: IncomingBatch): void {
    const { serving, context, window } = this;
    const latestDeadlineMs = Math.floor(serving.backend.now()) + MAX_OPERATION_MS;
    while (batch.remaining > 0 && this.turnLeft > 0 && this.hasRoom()) {
      this.turnLeft--;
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
    this.oweReply();
    if (this.writer.length >= REPLY_BYTES) this.cut.push(this.finishReply());
  }

  private oweReply(): void {
    this.owesReply = true;
    this.sender.wake();
  }

  private finishReply(): Buffer {
    const { backend, node } = this.serving;
    const before = this.writer.length;
    const reply = finishPipelineResponse(this.writer, node, backend.now());
    this.hold(reply.length - before);
    this.owesReply = false;
    return reply;
  }

  private takeReply(): Buffer | undefined {
    const reply = this.cut.shift() ?? (this.owesReply ? this.finishReply() : undefined);
    if (reply === undefined) return undefined;
    this.hold(-reply.length);
    this.reader.wake();
    return reply;
  }

  private hold(bytes: number): void {
    this.unsentBytes += bytes;
    this.context.budget.take(bytes);
  }

  private stopReading(failure: CacheError | undefined): void {
    if (this.isReading) this.failure = failure;
    this.isReading = false;
    this.reader.wake();
    this.sender.wake();
  }
}

function costOf(op: Operation): number {
  return OPERATION_OVERHEAD_BYTES + op.key.length + op.value.length;
}
