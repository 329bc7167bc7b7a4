import type { Message } from "../../membership/envelope.js";
import type { Log } from "../../model/environment.js";
import { CacheError, toCacheError } from "../../model/errors.js";
import type { Method, ReplyOf, RequestOf } from "../../replication/messages.js";
import type { PeerHandler } from "../../replication/transport.js";
import { type GuardedContext, type GuardedService, guardService } from "../server/service.js";
import { CODECS, decodeFrame, encodeFrame } from "./codec.js";
import { forEachMethod, PEER_SERVICE } from "./definition.js";
import { FrameQueue } from "./frame-queue.js";

const NOT_RUNNING = new CacheError("UNAVAILABLE", "the node is starting or stopping");

/** The replies of one stream, from the core that pushes them to gRPC that pulls them. */
class Replies {
  ended = false;
  private readonly queue: FrameQueue;
  private failure: CacheError | undefined;
  private wake: (() => void) | undefined;

  constructor(maxQueuedBytes: number) {
    this.queue = new FrameQueue(maxQueuedBytes);
  }

  get isFlushed(): boolean {
    return this.wake !== undefined;
  }

  push(frame: Buffer): void {
    this.queue.push(frame);
    this.notify();
  }

  end(failure?: CacheError): void {
    if (this.ended) return;
    this.ended = true;
    this.failure = failure;
    if (failure !== undefined) this.queue.clear();
    this.notify();
  }

  async *frames(): AsyncIterable<Buffer> {
    for (;;) {
      const frame = this.queue.take();
      if (frame !== undefined) yield frame;
      else if (this.failure !== undefined) throw this.failure;
      else if (this.ended) return;
      else await new Promise<void>((resolve) => (this.wake = resolve));
    }
  }

  private notify(): void {
    this.wake?.();
    this.wake = undefined;
  }
}

/** The receiving side of the peer plane. */
export class PeerService {
  readonly methods: GuardedService;
  private readonly log: Log;
  private readonly maxQueuedBytes: number;
  private readonly open = new Set<Replies>();
  private handler: PeerHandler | undefined;

  constructor(options: { log: Log; maxQueuedBytes: number }) {
    this.log = options.log;
    this.maxQueuedBytes = options.maxQueuedBytes;
    const implementation = forEachMethod(
      (method) => (frames: AsyncIterable<Buffer>, context: GuardedContext) =>
        this.serve(method, frames, context),
    );
    this.methods = guardService(PEER_SERVICE, implementation, "peer");
  }

  attach(handler: PeerHandler): void {
    this.handler = handler;
  }

  /** Whether gRPC has taken every reply. */
  isFlushed(): boolean {
    return [...this.open].every((replies) => replies.isFlushed);
  }

  close(): void {
    this.handler = undefined;
    for (const replies of this.open) replies.end(NOT_RUNNING);
  }

  private serve<M extends Method>(
    method: M,
    frames: AsyncIterable<Buffer>,
    { peer, signal }: GuardedContext,
  ): AsyncIterable<Buffer> {
    const { handler } = this;
    if (handler === undefined) throw NOT_RUNNING;
    const replies = new Replies(this.maxQueuedBytes);

    const abandon = (thrown: unknown): void => {
      const error = toCacheError(thrown);
      if (!replies.ended && !signal.aborted)
        this.log.warn({ peer, method, err: error }, "ended a peer's stream");
      replies.end(error);
    };
    const respond = (reply: Message<ReplyOf<M>>): void => {
      if (replies.ended) return;
      try {
        replies.push(encodeFrame<ReplyOf<M>>(CODECS[method].reply, reply));
      } catch (thrown) {
        abandon(thrown);
      }
    };
    // Requests are handled as they are read, so none wait here.
    const read = async (): Promise<void> => {
      for await (const frame of frames) {
        for (const request of decodeFrame<RequestOf<M>>(CODECS[method].request, frame)) {
          if (replies.ended) return;
          handler.onRequest(method, request, respond);
        }
      }
    };
    const forget = (): void => {
      replies.end();
      this.open.delete(replies);
    };
    this.open.add(replies);
    signal.addEventListener("abort", forget, { once: true });
    void read().catch(abandon).finally(forget);
    return replies.frames();
  }
}
