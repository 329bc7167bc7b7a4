import { type Channel, Client, type ClientDuplexStream, credentials, status } from "@grpc/grpc-js";
import type { Message } from "../../membership/envelope.js";
import { CacheError, toCacheError } from "../../model/errors.js";
import type { Method, ReplyOf, RequestOf } from "../../replication/messages.js";
import { type FailedCall, fromFailedCall } from "../errors.js";
import { CODECS, decodeFrame, encodeFrame } from "./codec.js";
import { PEER_SERVICE } from "./definition.js";
import { FrameQueue } from "./frame-queue.js";

export interface ConnectionListener {
  onReply<M extends Method>(method: M, message: Message<ReplyOf<M>>): void;
  /** At most once, and never after `close`. The connection is closed already. */
  onFailure(error: CacheError): void;
}

/** Hands gRPC one frame at a time, so that those that gather meanwhile leave together. */
class Stream {
  isWriting = false;
  private readonly call: ClientDuplexStream<Buffer, Buffer>;
  private readonly queue: FrameQueue;

  constructor(call: ClientDuplexStream<Buffer, Buffer>, maxQueuedBytes: number) {
    this.call = call;
    this.queue = new FrameQueue(maxQueuedBytes);
  }

  send(frame: Buffer): void {
    this.queue.push(frame);
    if (!this.isWriting) this.writeNext();
  }

  cancel(): void {
    this.queue.clear();
    this.call.cancel();
  }

  private readonly writeNext = (): void => {
    const frame = this.queue.take();
    this.isWriting = frame !== undefined;
    if (frame !== undefined) this.call.write(frame, this.writeNext);
  };
}

/** One socket to one peer, with a stream for each method that has been used. They all fail together. */
export class Connection {
  /** The token with which it was opened, where that can change. */
  token: string | undefined;
  private readonly client: Client;
  private readonly maxQueuedBytes: number;
  private readonly listener: ConnectionListener;
  private readonly streams = new Map<Method, Stream>();
  private used = true;
  private closed = false;

  constructor(channel: Channel, maxQueuedBytes: number, listener: ConnectionListener) {
    // The address and the credentials are the channel's; these two are not looked at.
    this.client = new Client("", credentials.createInsecure(), { channelOverride: channel });
    this.maxQueuedBytes = maxQueuedBytes;
    this.listener = listener;
  }

  /** Throws when the message cannot be queued. */
  send<M extends Method>(method: M, message: Message<RequestOf<M>>): void {
    this.used = true;
    const frame = encodeFrame<RequestOf<M>>(CODECS[method].request, message);
    (this.streams.get(method) ?? this.open(method)).send(frame);
  }

  /** Whether everything that was sent has reached the socket. */
  isFlushed(): boolean {
    return [...this.streams.values()].every((stream) => !stream.isWriting);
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
    for (const stream of this.streams.values()) stream.cancel();
    this.streams.clear();
    this.client.close();
  }

  private open(method: Method): Stream {
    const { path, requestSerialize, responseDeserialize } = PEER_SERVICE[method];
    const call = this.client.makeBidiStreamRequest(path, requestSerialize, responseDeserialize);
    call.on("data", (frame: Buffer) => this.receive(method, frame));
    // The status that follows says the same.
    call.on("error", () => undefined);
    call.on("status", (ending: FailedCall) => {
      const isClean = ending.code === Number(status.OK);
      this.fail(
        isClean ? new CacheError("UNAVAILABLE", "the peer ended the stream") : fromFailedCall(ending),
      );
    });
    const stream = new Stream(call, this.maxQueuedBytes);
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
