import {
  ServerInterceptingCall,
  status,
  type Metadata,
  type ServerInterceptingCallInterface,
} from "@grpc/grpc-js";
import { Access, NO_ACCESS, WITHDRAWN } from "../../auth/access.js";
import type { Authenticator, Credentials, Verdict } from "../../auth/authenticator.js";
import { bearerToken } from "../../auth/tokens.js";
import { ByteBudget, CALL_OVERHEAD_BYTES, OVERLOADED } from "../../model/byte-budget.js";
import { CacheError, toCacheError, withUnknownOutcome } from "../../model/errors.js";
import { KIB, MIB } from "../../model/limits.js";
import type { Unsubscribe } from "../../model/queries.js";
import { ACCEPTED_ENCODINGS, type Inflater } from "./inflater.js";
import { sentStatus, tapCall, type TransportCall } from "./internals.js";
import type { GuardedMethod } from "./service.js";
import { toStatusObject } from "./status.js";

type Intercepted = ServerInterceptingCallInterface;
type Listener = Parameters<Intercepted["start"]>[0];

/** nice-grpc passes a handler nothing of the call but its metadata, so the call's id travels there. */
export const CALL_ID_KEY = "hypercache-call";

const FRAMING_BYTES = 5;
/** What grpc-js allocates for a waiting message, or for a chunk of one, however short. */
const BUFFER_OVERHEAD_BYTES = 256;
/** A stream stops reading ahead of its handler, and its handler stops ahead of the socket, at this. */
const WINDOW_BYTES = MIB;
/** Refusing a message ends its whole stream, so streams get room to refuse single operations first. */
const STREAM_SLACK = 1.25;
const MAX_OPEN_MESSAGE_BYTES = 16 * KIB;

const CLOSED_METHOD = new CacheError("FORBIDDEN", "this method is not open to anyone");
const STALLED = new CacheError("OVERLOADED", "the caller stopped sending its request or reading its replies");
const OPEN_MESSAGE_TOO_LARGE = new CacheError("TOO_LARGE", "the message is too large for this method");

export interface Connection extends Omit<Credentials, "token"> {
  budget: ByteBudget;
  /** Open methods draw on their own budget: they cannot starve the rest, and answer under overload. */
  openBudget: ByteBudget;
}

export interface CallHost {
  authenticator: Authenticator;
  inflater: Inflater;
  maxMessageBytes: number;
  calls: Map<string, GuardedCall>;
  onCallEnd: ((path: string, status: number) => void) | undefined;
}

/**
 * Sits between the HTTP/2 stream and the handler for the life of one call. It admits the caller before a
 * byte of the request is read, and charges each byte to the budget from the moment that it arrives.
 */
export class GuardedCall extends ServerInterceptingCall {
  access: Access = NO_ACCESS;
  readonly budget: ByteBudget;
  ended = false;

  private listener: Listener | undefined;
  private stopWatching: Unsubscribe | undefined;
  private halfClosed = false;
  private readIsHeld = false;
  /** Of a message that is not whole yet; of whole ones that the handler has not taken; of replies. */
  private partialBytes = 0;
  private waitingBytes = 0;
  private unsentBytes = 0;
  private partialChunks = 0;
  private onDrained: (() => void) | undefined;
  private idleSweeps = 0;
  private statusCode: status | undefined;

  constructor(
    private readonly id: string,
    readonly method: GuardedMethod,
    private readonly transport: TransportCall,
    private readonly connection: Connection,
    private readonly host: CallHost,
  ) {
    super(transport);
    this.budget = new ByteBudget(
      Infinity,
      method.rule === "open" ? connection.openBudget : connection.budget,
    );
    host.calls.set(id, this);
    transport.stream.once("close", () => this.dispose());
    tapCall(transport, {
      onChunk: (bytes) => this.receive(bytes),
      unpack: (framed, encoding) => this.unpack(framed, encoding),
    });
  }

  override start(listener: Listener): void {
    this.listener = listener;
    this.transport.start({
      onReceiveMetadata: (metadata) => this.identify(metadata),
      onReceiveMessage: (bytes: Buffer) => {
        if (this.ended) return;
        this.waitingBytes += bytes.length;
        this.listener?.onReceiveMessage(bytes);
      },
      onReceiveHalfClose: () => {
        this.halfClosed = true;
        if (!this.ended) this.listener?.onReceiveHalfClose();
      },
      onCancel: () => this.stopHandler(),
    });
  }

  /** Hands the requests to someone other than grpc-js. */
  divert(reader: Pick<Listener, "onReceiveMessage" | "onReceiveHalfClose">): void {
    this.listener &&= { ...this.listener, ...reader };
  }

  override startRead(): void {
    this.readIsHeld = this.method.requestStream && this.waitingBytes >= WINDOW_BYTES;
    if (!this.readIsHeld) this.transport.startRead();
  }

  /** The handler of a stream has taken a message. A single request stays charged until its call ends. */
  consumed(bytes: Buffer): void {
    this.waitingBytes -= bytes.length;
    this.budget.release(bytes.length + BUFFER_OVERHEAD_BYTES);
    if (this.readIsHeld) this.startRead();
  }

  /** Charges a reply until it is written. Only a large single reply can be refused. */
  queueReply(bytes: Uint8Array): void {
    // From here on a single call holds nothing but its reply.
    if (!this.method.responseStream) this.budget.release(this.budget.usedBytes - CALL_OVERHEAD_BYTES);
    const mayRefuse = !this.method.responseStream && bytes.length > CALL_OVERHEAD_BYTES;
    if (mayRefuse && !this.budget.hasRoom(bytes.length)) {
      throw this.method.rule === "read" ? OVERLOADED : withUnknownOutcome(OVERLOADED);
    }
    this.budget.take(bytes.length);
    this.unsentBytes += bytes.length;
  }

  /** A promise while the caller is too far behind for the handler to go on. */
  backlog(): Promise<void> | undefined {
    if (this.ended || this.unsentBytes < WINDOW_BYTES) return undefined;
    return new Promise((resolve) => (this.onDrained = resolve));
  }

  override sendMessage(bytes: Buffer, callback: () => void): void {
    if (this.ended) return;
    // grpc-js writes a copy. The callback must not keep the original alive beside it.
    const { length } = bytes;
    this.transport.sendMessage(bytes, () => {
      this.idleSweeps = 0;
      this.unsentBytes -= length;
      this.budget.release(length);
      if (this.unsentBytes < WINDOW_BYTES) this.onDrained?.();
      callback();
    });
  }

  override sendStatus(ending: Parameters<Intercepted["sendStatus"]>[0]): void {
    if (this.ended) return;
    this.ended = true;
    this.idleSweeps = 0;
    this.statusCode = ending.code;
    this.transport.sendStatus(ending);
  }

  /** Ends the call from outside its handler. */
  refuse(error: CacheError): void {
    if (this.ended) return;
    const begun = this.access !== NO_ACCESS && (this.method.requestStream || this.halfClosed);
    const ending = toStatusObject(begun ? withUnknownOutcome(error) : error);
    // This is how a caller tells an unknown compression from an unknown method.
    if (error.code === "UNSUPPORTED") ending.metadata.set("grpc-accept-encoding", ACCEPTED_ENCODINGS);
    this.sendStatus(ending);
    this.stopHandler();
  }

  /** Called at a steady pace. Ends a call that has been waiting on its caller for too many in a row. */
  sweep(maxIdleSweeps: number): void {
    const awaitsRequest = this.method.requestStream
      ? this.partialBytes > 0 && !this.transport.stream.isPaused()
      : !this.halfClosed;
    this.idleSweeps = this.ended || awaitsRequest || this.unsentBytes > 0 ? this.idleSweeps + 1 : 0;
    // A caller can keep an ended stream, and its buffers, by not reading the status or not closing its half.
    if (this.ended && this.idleSweeps > 2) this.transport.stream.destroy();
    else if (this.idleSweeps > maxIdleSweeps) this.refuse(STALLED);
  }

  private identify(metadata: Metadata): void {
    const { rule } = this.method;
    if (rule === undefined) return this.refuse(CLOSED_METHOD);
    const token = bearerToken(metadata.get("authorization").at(0)?.toString());
    // Nothing after this point can log or trace what it never sees.
    metadata.remove("authorization");
    metadata.set(CALL_ID_KEY, this.id);
    if (!this.budget.tryTake(CALL_OVERHEAD_BYTES)) return this.refuse(OVERLOADED);
    const { certificate, remoteAddress } = this.connection;
    const verdict = this.host.authenticator.admit(rule, { token, certificate, remoteAddress });
    if (verdict instanceof Promise) void verdict.then((settled) => this.admit(settled, metadata));
    else this.admit(verdict, metadata);
  }

  private admit(verdict: Verdict, metadata: Metadata): void {
    if (this.ended) return;
    if (!(verdict instanceof Access)) return this.refuse(verdict);
    this.access = verdict;
    if (this.method.requestStream || this.method.responseStream) {
      this.stopWatching = verdict.onRevoked(() => this.refuse(WITHDRAWN));
    }
    this.listener?.onReceiveMetadata(metadata);
  }

  private receive(bytes: number): void {
    if (this.ended) return;
    if (this.unsentBytes === 0) this.idleSweeps = 0;
    this.partialBytes += bytes;
    if (this.method.rule === "open" && this.partialBytes > MAX_OPEN_MESSAGE_BYTES) {
      return this.refuse(OPEN_MESSAGE_TOO_LARGE);
    }
    this.partialChunks++;
    this.charge(bytes + BUFFER_OVERHEAD_BYTES);
  }

  private charge(bytes: number): void {
    if (!this.budget.tryTake(bytes, this.method.requestStream ? STREAM_SLACK : 1)) this.refuse(OVERLOADED);
  }

  /** Swaps the charge for a message's wire form for that of what the handler will get. */
  private unpack(framed: Buffer, encoding: string): Buffer | Promise<Buffer> {
    const payload = framed.subarray(FRAMING_BYTES);
    const accept = (bytes: Buffer): Buffer => {
      this.charge(bytes.length + BUFFER_OVERHEAD_BYTES - framed.length);
      return this.ended ? payload : bytes;
    };
    const reject = (error: unknown): Buffer => {
      this.refuse(toCacheError(error));
      return payload;
    };
    this.partialBytes -= framed.length;
    this.budget.release(this.partialChunks * BUFFER_OVERHEAD_BYTES);
    this.partialChunks = 0;
    if (encoding === "identity" || this.ended) return accept(payload);
    try {
      const maxBytes = this.method.rule === "open" ? MAX_OPEN_MESSAGE_BYTES : this.host.maxMessageBytes;
      const inflated = this.host.inflater.inflate(payload, encoding, maxBytes, () => !this.ended);
      return inflated instanceof Promise ? inflated.then(accept, reject) : accept(inflated);
    } catch (error) {
      return reject(error);
    }
  }

  private stopHandler(): void {
    if (!this.ended) this.idleSweeps = 0;
    this.ended = true;
    this.listener?.onCancel();
    this.listener = undefined;
    this.onDrained?.();
  }

  private dispose(): void {
    this.stopHandler();
    this.stopWatching?.();
    this.budget.close();
    this.host.calls.delete(this.id);
    this.host.onCallEnd?.(
      this.method.path,
      sentStatus(this.transport) ?? this.statusCode ?? status.CANCELLED,
    );
  }
}
