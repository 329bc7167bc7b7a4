import type { Message } from "../../membership/envelope.js";
import { CacheError, toCacheError } from "../../model/errors.js";
import type { Method, ReplyOf, RequestOf } from "../../replication/messages.js";
import type { Channel } from "../caller/channel.js";
import { GrpcCall } from "../caller/grpc-call.js";
import { fromFailedCall } from "../errors.js";
import { type Compression, MAX_PEER_MESSAGE_BYTES } from "../link.js";
import { CODECS, decodeFrame, encodeFrame } from "./codec.js";
import { PEER_SERVICE } from "./definition.js";
import { FrameQueue } from "./frame-queue.js";

export interface ConnectionListener {
  onReply<M extends Method>(method: M, message: Message<ReplyOf<M>>): void;
  /** At most once, and never after `close`. The connection is closed already. */
  onFailure(error: CacheError): void;
}

export interface ConnectionOptions {
  compression: Compression | undefined;
  maxQueuedBytes: number;
}

interface Stream {
  call: GrpcCall<Buffer>;
  queue: FrameQueue;
}

/** One socket to one peer, with a stream for each method that has been used. They all fail together. */
export class Connection {
  /** The token with which it was opened, where that can change. */
  token: string | undefined;
  private readonly streams = new Map<Method, Stream>();
  private used = true;
  private closed = false;

  constructor(
    private readonly channel: Channel,
    private readonly options: ConnectionOptions,
    private readonly listener: ConnectionListener,
  ) {}

  /** Throws when the message cannot be queued. */
  send<M extends Method>(method: M, message: Message<RequestOf<M>>): void {
    this.used = true;
    const frame = encodeFrame<RequestOf<M>>(CODECS[method].request, message);
    (this.streams.get(method) ?? this.open(method)).queue.push(frame);
  }

  /** Whether everything that was sent has reached the socket. */
  isFlushed(): boolean {
    return [...this.streams.values()].every(({ queue }) => queue.isFlushed);
  }

  /** Closes it if no message has passed, either way, since the last call. Returns whether it did. */
  closeIfIdle(): boolean {
    if (!this.used) this.close();
    this.used = false;
    return this.closed;
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    for (const { call, queue } of this.streams.values()) {
      queue.clear();
      call.cancel();
    }
    this.streams.clear();
  }

  private open(method: Method): Stream {
    const { compression, maxQueuedBytes } = this.options;
    const settings = { path: PEER_SERVICE[method].path, compression, maxReplyBytes: MAX_PEER_MESSAGE_BYTES };
    const call = new GrpcCall(this.channel, settings, {
      decode: (frame) => frame,
      onMessage: (frame) => this.receive(method, frame),
      onEnd: (ending) =>
        this.fail(
          ending.code === 0
            ? new CacheError("UNAVAILABLE", "the peer ended the stream")
            : fromFailedCall(ending),
        ),
    });
    const stream = {
      call,
      queue: new FrameQueue(maxQueuedBytes, (frame, onWritten) => call.write(frame, onWritten)),
    };
    this.streams.set(method, stream);
    return stream;
  }

  private receive<M extends Method>(method: M, frame: Buffer): void {
    this.used = true;
    try {
      for (const message of decodeFrame<ReplyOf<M>>(CODECS[method].reply, frame)) {
        if (!this.closed) this.listener.onReply(method, message);
      }
    } catch (thrown) {
      this.fail(toCacheError(thrown));
    }
  }

  private fail(error: CacheError): void {
    if (this.closed) return;
    this.close();
    this.listener.onFailure(error);
  }
}
