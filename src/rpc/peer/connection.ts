import {
  type Channel,
  Client,
  type ClientDuplexStream,
  credentials,
  status,
  type StatusObject,
} from "@grpc/grpc-js";
import type { Message } from "../../membership/envelope.js";
import { CacheError, toCacheError } from "../../model/errors.js";
import type { Method, ReplyOf, RequestOf } from "../../replication/messages.js";
import { fromFailedCall } from "../errors.js";
import { FrameQueue } from "./frame-queue.js";
import type { Protocol } from "./protocol.js";

export interface ConnectionListener {
  onReply<M extends Method>(method: M, message: Message<ReplyOf<M>>): void;
  /** At most once, and never after `close`. The connection is closed already. */
  onFailure(error: CacheError): void;
}

export interface ConnectionOptions {
  /** The preferred one first. */
  protocols: readonly Protocol[];
  maxQueuedBytes: number;
}

interface Stream {
  call: ClientDuplexStream<Buffer, Buffer>;
  queue: FrameQueue;
}

/** What has been sent in a protocol that the peer may not know. */
interface Unconfirmed {
  messages: [Method, Message<RequestOf<Method>>][];
  bytes: number;
}

const asIs = (frame: Buffer): Buffer => frame;
const ignore = (): void => undefined;

/**
 * One socket to one peer, with a stream for each method that has been used. They all fail together.
 *
 * It starts in the preferred protocol. A peer that lacks that one answers UNIMPLEMENTED and has acted on
 * nothing, so everything is sent again in the next. Nothing is remembered beyond the connection, since the
 * next process at the address may be older or newer.
 */
export class Connection {
  /** The token with which it was opened, where that can change. */
  token: string | undefined;
  private readonly client: Client;
  private readonly streams = new Map<Method, Stream>();
  private protocolIndex = 0;
  private unconfirmed: Unconfirmed | undefined;
  private used = true;
  private closed = false;

  constructor(
    channel: Channel,
    private readonly options: ConnectionOptions,
    private readonly listener: ConnectionListener,
  ) {
    // The channel has its own address and credentials, so these are not used.
    this.client = new Client("", credentials.createInsecure(), { channelOverride: channel });
    this.speak(0);
  }

  /** Throws when the message cannot be queued. */
  send<M extends Method>(method: M, message: Message<RequestOf<M>>): void {
    this.used = true;
    const frame = this.protocol[method].request.encode(message);
    (this.streams.get(method) ?? this.open(method)).queue.push(frame);
    if (this.unconfirmed === undefined) return;
    this.unconfirmed.messages.push([method, message]);
    this.unconfirmed.bytes += frame.length;
    if (this.unconfirmed.bytes > this.options.maxQueuedBytes) this.unconfirmed = undefined;
  }

  /** Whether everything that was sent has reached the socket. */
  isFlushed(): boolean {
    return this.unconfirmed === undefined && [...this.streams.values()].every(({ queue }) => queue.isFlushed);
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
    this.cancelStreams();
    this.client.close();
  }

  private get protocol(): Protocol {
    return this.options.protocols[this.protocolIndex];
  }

  private speak(protocolIndex: number): void {
    this.protocolIndex = protocolIndex;
    const hasFallback = protocolIndex + 1 < this.options.protocols.length;
    this.unconfirmed = hasFallback ? { messages: [], bytes: 0 } : undefined;
  }

  private open(method: Method): Stream {
    const call = this.client.makeBidiStreamRequest(this.protocol[method].path, asIs, asIs);
    const queue = new FrameQueue(this.options.maxQueuedBytes, (frame, onWritten) =>
      call.write(frame, onWritten),
    );
    const stream = { call, queue };
    const isCurrent = (): boolean => this.streams.get(method) === stream;
    call.on("metadata", () => isCurrent() && (this.unconfirmed = undefined));
    call.on("data", (frame: Buffer) => isCurrent() && this.receive(method, frame));
    call.on("status", (ending: StatusObject) => isCurrent() && this.onEnd(ending));
    // Every error comes as a status too.
    call.on("error", ignore);
    this.streams.set(method, stream);
    return stream;
  }

  private receive<M extends Method>(method: M, frame: Buffer): void {
    this.used = true;
    try {
      for (const message of this.protocol[method].reply.decode(frame)) {
        if (!this.closed) this.listener.onReply(method, message);
      }
    } catch (thrown) {
      this.fail(toCacheError(thrown));
    }
  }

  private onEnd(ending: StatusObject): void {
    if (ending.code === status.OK) this.fail(new CacheError("UNAVAILABLE", "the peer ended the stream"));
    else if (ending.code === status.UNIMPLEMENTED && this.unconfirmed) this.fallBack(this.unconfirmed);
    else this.fail(fromFailedCall(ending));
  }

  private fallBack({ messages }: Unconfirmed): void {
    this.cancelStreams();
    this.speak(this.protocolIndex + 1);
    try {
      for (const [method, message] of messages) this.send(method, message);
    } catch (thrown) {
      this.fail(toCacheError(thrown));
    }
  }

  private cancelStreams(): void {
    for (const { call, queue } of this.streams.values()) {
      queue.clear();
      call.cancel();
    }
    this.streams.clear();
  }

  private fail(error: CacheError): void {
    if (this.closed) return;
    this.close();
    this.listener.onFailure(error);
  }
}
