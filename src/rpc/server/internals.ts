/**
 * All that the listener needs and that nice-grpc and grpc-js keep private. `checkInternals` refuses to start on
 * a version of grpc-js whose calls lack the members that are used here.
 */
import { subscribe, unsubscribe } from "node:diagnostics_channel";
import type { IncomingHttpHeaders, ServerHttp2Stream } from "node:http2";
import { createRequire } from "node:module";
import type { Server, Socket } from "node:net";
import { PassThrough } from "node:stream";
import type { ServerCredentials, ServerInterceptingCallInterface, status } from "@grpc/grpc-js";
import { handshakeOptions, type ServerTls } from "../../auth/certificates.js";
import { CacheError, messageOf } from "../../model/errors.js";
import { MAX_TIMER_MS } from "../../model/limits.js";
import type { ListenAddress } from "../../model/listen-address.js";
import type { Unsubscribe } from "../../model/queries.js";
import { grpcOfNiceGrpc } from "../grpc-of-nice-grpc.js";

/** The call that grpc-js hands to the first interceptor. */
export interface TransportCall extends ServerInterceptingCallInterface {
  readonly stream: ServerHttp2Stream;
  readonly listener: { onReceiveMessage(bytes: Buffer): void };
  /** 0 between messages. */
  readonly decoder: { readState: number };
  readonly readQueue: unknown[];
  isReadPending: boolean;
  handleDataFrame(chunk: Buffer): void;
  decompressMessage(framed: Buffer, encoding: string): Buffer | Promise<Buffer>;
}

const PRIVATE_MEMBERS = {
  stream: "object",
  listener: "object",
  "decoder.readState": "number",
  readQueue: "object",
  isReadPending: "boolean",
  handleDataFrame: "function",
  decompressMessage: "function",
};

/** A call on a stream that leads nowhere, of the grpc-js that nice-grpc serves with. */
export function sampleCall(): object {
  const require = createRequire(createRequire(import.meta.url).resolve("nice-grpc"));
  const { BaseServerInterceptingCall } = require("@grpc/grpc-js/build/src/server-interceptors.js") as {
    BaseServerInterceptingCall: new (...parts: unknown[]) => object;
  };
  return new BaseServerInterceptingCall(new PassThrough(), {}, null, { path: "" }, {});
}

/** Throws unless a call has the members of `TransportCall`. Without them, the limits would not hold. */
export function checkInternals(makeCall = sampleCall): void {
  try {
    const call = makeCall();
    for (const [path, type] of Object.entries(PRIVATE_MEMBERS)) {
      const member = path
        .split(".")
        .reduce<unknown>((owner, name) => Reflect.get(Object(owner) as object, name), call);
      if (typeof member !== type) throw new Error(`its calls have no ${path}`);
    }
  } catch (cause) {
    const problem = `the limits on requests cannot be enforced with the installed @grpc/grpc-js (${messageOf(cause)})`;
    throw new CacheError("UNSUPPORTED", `${problem}; install version 1.14, for nice-grpc too`, { cause });
  }
}

export interface CallTaps {
  /** Before grpc-js keeps the chunk. */
  onChunk(bytes: number): void;
  /** Called as soon as a message is whole, with its five bytes of framing. */
  unpack: TransportCall["decompressMessage"];
}

/** An interceptor hears of a message only when it is whole, inflated and asked for: too late for a budget. */
export function tapCall(call: TransportCall, taps: CallTaps): void {
  call.stream.removeAllListeners("data").on("data", (chunk: Buffer) => {
    taps.onChunk(chunk.length);
    if (!isAwaitedMessage(call, chunk)) return call.handleDataFrame(detached(chunk));
    call.isReadPending = false;
    call.listener.onReceiveMessage(taps.unpack(detached(chunk), "identity") as Buffer);
  });
  // The one method that is replaced. Its own inflates every waiting message at once, each up to the limit.
  call.decompressMessage = taps.unpack;
}

/** The status on the wire. grpc-js sends some by itself, past every interceptor. */
export function sentStatus({ stream }: TransportCall): status | undefined {
  const code = stream.sentTrailers?.["grpc-status"] ?? stream.sentHeaders?.["grpc-status"];
  return code === undefined ? undefined : Number(code);
}

/**
 * Whether a chunk is the next message, whole and plain. That spares it a copy, a promise and a pause. Of the CPU
 * time of a round trip between two peers, it saves 15% with one write and 12% with sixty.
 */
function isAwaitedMessage({ isReadPending, readQueue, decoder }: TransportCall, chunk: Buffer): boolean {
  const isNext = isReadPending && readQueue.length === 0 && decoder.readState === 0;
  return isNext && chunk.length >= 5 && chunk[0] === 0 && chunk.readUInt32BE(1) === chunk.length - 5;
}

/** A chunk is a view of one read from the socket, so a single byte could keep 64 KiB alive. */
function detached(chunk: Buffer): Buffer {
  if (4 * chunk.length >= chunk.buffer.byteLength) return chunk;
  const copy = Buffer.allocUnsafeSlow(chunk.length);
  copy.set(chunk);
  return copy;
}

/** Reports the TCP connections that the server at this address accepts. */
export function onConnection(address: ListenAddress, listener: (socket: Socket) => void): Unsubscribe {
  const observe = (message: unknown): void => {
    const { socket } = message as { socket: Socket & { server?: Server } };
    const bound = socket.server?.address();
    if (typeof bound === "object" && bound?.port === address.port && bound.address === address.host) {
      listener(socket);
    }
  };
  subscribe("net.server.socket", observe);
  return () => void unsubscribe("net.server.socket", observe);
}

/** Eight digits of a smaller unit cannot reach the cap. */
const MS_PER_TIMEOUT_UNIT: Record<string, number | undefined> = { H: 3_600_000, M: 60_000, S: 1_000 };

function capTimeout(_: ServerHttp2Stream, headers: IncomingHttpHeaders): void {
  const timeout = headers["grpc-timeout"];
  if (typeof timeout !== "string") return;
  const unitMs = MS_PER_TIMEOUT_UNIT[timeout.slice(-1)];
  if (unitMs !== undefined && Number(timeout.slice(0, -1)) * unitMs > MAX_TIMER_MS) {
    headers["grpc-timeout"] = `${Math.floor(MAX_TIMER_MS / 1_000)}S`;
  }
}

/**
 * grpc-js cuts a timeout to 32 bits before any interceptor runs, so one of 30 days has passed already.
 * This caps them first, on the server that accepted the socket.
 */
export function capTimeouts({ server }: Socket & { server?: Server }): void {
  if (server?.listenerCount("stream", capTimeout) === 0) server.prependListener("stream", capTimeout);
}

const HANDSHAKE_TIMEOUT_MS = 10_000;
const Credentials: typeof ServerCredentials = grpcOfNiceGrpc().ServerCredentials;

/** Unlike the reloading credentials of grpc-js, these can make a client certificate optional. */
export class ReloadingCredentials extends Credentials {
  readonly stopReloading: Unsubscribe;

  constructor(tls: ServerTls) {
    super({ ...handshakeOptions(tls), handshakeTimeout: HANDSHAKE_TIMEOUT_MS }, tls.material.current);
    this.stopReloading = tls.material.onChange(() => this.updateSecureContextOptions(tls.material.current));
  }

  _equals(other: ServerCredentials): boolean {
    return other === this;
  }
}
