import type { Message } from "../../membership/envelope.js";
import type { Log } from "../../model/environment.js";
import { CacheError, toCacheError } from "../../model/errors.js";
import { throwIf } from "../../model/validate.js";
import type { Method, ReplyOf } from "../../replication/messages.js";
import type { PeerHandler } from "../../replication/transport.js";
import { endingWith, Pipe, type PipeReader } from "../server/pipe.js";
import type { GuardedContext, GuardedMethod, GuardedService } from "../server/service.js";
import { Wakeup } from "../wakeup.js";
import { FrameQueue } from "./frame-queue.js";
import { type Protocol, type Rpc, METHODS } from "./protocol.js";
import { WITHOUT_VALUES } from "./shedding.js";

const NOT_RUNNING = new CacheError("UNAVAILABLE", "the node is starting or stopping");

export interface PeerServiceOptions {
  log: Log;
  protocols: readonly Protocol[];
  maxQueuedBytes: number;
}

/** One stream that a peer opened. Requests are handled as they are read, so none wait here. */
class ServedStream<M extends Method> implements PipeReader {
  readonly replies: FrameQueue;
  private readonly pipe: Pipe;
  private readonly ending = new Wakeup();
  private isEnded = false;
  private failure: CacheError | undefined = undefined;

  constructor(
    private readonly method: M,
    private readonly rpc: Rpc<M>,
    private readonly handler: PeerHandler,
    private readonly context: GuardedContext,
    private readonly options: PeerServiceOptions,
  ) {
    this.pipe = new Pipe(context.call, this);
    this.replies = new FrameQueue(options.maxQueuedBytes, (frame, onWritten) =>
      this.pipe.write(frame, onWritten),
    );
    this.replies.onFlushed = this.ending.wake;
  }

  async run(): Promise<void> {
    const { signal } = this.context;
    signal.addEventListener("abort", () => this.end(NOT_RUNNING), { once: true });
    this.pipe.read();
    while (!this.isEnded || !(this.failure || this.replies.isFlushed || signal.aborted))
      await this.ending.wait();
    throwIf(this.failure);
  }

  onMessage(frame: Buffer): void {
    const { method } = this;
    this.replies.cork();
    try {
      for (const request of this.rpc.request.decode(frame)) {
        if (!this.isEnded) this.handler.onRequest(method, request, this.respond);
      }
    } catch (thrown) {
      this.abandon(thrown);
    }
    this.replies.uncork();
    if (!this.isEnded) this.pipe.read();
  }

  onEnd(): void {
    this.end(undefined);
  }

  end(failure: CacheError | undefined): void {
    if (!this.isEnded) this.failure = failure;
    this.isEnded = true;
    if (failure !== undefined) this.replies.clear();
    this.ending.wake();
  }

  private readonly respond = (reply: Message<ReplyOf<M>>): void => {
    if (this.isEnded) return;
    const shed = this.replies.isHalfFull ? WITHOUT_VALUES[this.method] : undefined;
    const message = shed && reply.body ? { header: reply.header, body: shed(reply.body) } : reply;
    try {
      this.replies.push(this.rpc.reply.encode(message));
    } catch (thrown) {
      this.abandon(thrown);
    }
  };

  private abandon(thrown: unknown): void {
    const err = toCacheError(thrown);
    const { context, method } = this;
    if (!this.isEnded) this.options.log.warn({ peer: context.peer, method, err }, "ended a peer's stream");
    this.end(err);
  }
}

/** The receiving side of the peer plane. */
export class PeerService {
  readonly methods: GuardedService;
  private readonly open = new Set<Pick<ServedStream<Method>, "replies" | "end">>();
  private handler: PeerHandler | undefined;

  constructor(private readonly options: PeerServiceOptions) {
    const methods = options.protocols.flatMap((protocol) =>
      METHODS.map((name) => this.guard(name, protocol)),
    );
    this.methods = Object.fromEntries(methods.map((method) => [method.path, method]));
  }

  attach(handler: PeerHandler): void {
    this.handler = handler;
  }

  /** Whether every reply has reached a socket. */
  isFlushed(): boolean {
    return [...this.open].every(({ replies }) => replies.isFlushed);
  }

  close(): void {
    this.handler = undefined;
    for (const stream of this.open) stream.end(NOT_RUNNING);
  }

  private guard<M extends Method>(method: M, protocol: Protocol): GuardedMethod {
    const rpc = protocol[method];
    return {
      path: rpc.path,
      requestStream: true,
      responseStream: true,
      rule: "peer",
      decode: (frame) => frame,
      encode: (frame) => frame as Buffer,
      handle: (_, context) => endingWith(this.serve(method, rpc, context)),
    };
  }

  private async serve<M extends Method>(method: M, rpc: Rpc<M>, context: GuardedContext): Promise<void> {
    if (this.handler === undefined) throw NOT_RUNNING;
    // This tells the caller that the method is known here, even if no request on it is ever answered.
    context.sendHeader();
    const stream = new ServedStream(method, rpc, this.handler, context, this.options);
    this.open.add(stream);
    await stream.run().finally(() => this.open.delete(stream));
  }
}
