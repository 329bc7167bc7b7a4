/**
 * All that the listener needs and that nice-grpc and grpc-js keep private. grpc-js is pinned to one
 * minor version, and the tests of the limits fail if any of this moves.
 */
import { subscribe, unsubscribe } from "node:diagnostics_channel";
import type { IncomingHttpHeaders, ServerHttp2Stream } from "node:http2";
import type { Server, Socket } from "node:net";
import { ServerCredentials, type ServerInterceptingCallInterface, type status } from "@grpc/grpc-js";
import { handshakeOptions, type ServerTls } from "../../auth/certificates.js";
import { MAX_TIMER_MS } from "../../model/limits.js";
import type { ListenAddress } from "../../model/listen-address.js";
import type { Unsubscribe } from "../../model/queries.js";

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

export interface CallTaps {
  /** Before grpc-js keeps the chunk. */
  onChunk(bytes: number): void;
  /** Called as soon as a message is whole, with its five bytes of framing. */
  unpack: TransportCall["decompressMessage"];
  /** Also hears the statuses that grpc-js sends by itself, past every interceptor. */
  onStatus(code: status): void;
}

export function tapCall(call: TransportCall, taps: CallTaps): void {
  const handleDataFrame = call.handleDataFrame.bind(call);
  const sendStatus = call.sendStatus.bind(call);
  call.handleDataFrame = (chunk) => {
    taps.onChunk(chunk.length);
    if (!isAwaitedMessage(call, chunk)) return handleDataFrame(detached(chunk));
    call.isReadPending = false;
    call.listener.onReceiveMessage(taps.unpack(detached(chunk), "identity") as Buffer);
  };
  call.decompressMessage = taps.unpack;
  call.sendStatus = (ending) => {
    taps.onStatus(ending.code);
    sendStatus(ending);
  };
}

/** Whether a chunk is the next message, whole and plain. That spares it a copy, a promise and a pause. */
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

/** Unlike the reloading credentials of grpc-js, these can make a client certificate optional. */
export class ReloadingCredentials extends ServerCredentials {
  readonly stopReloading: Unsubscribe;

  constructor(tls: ServerTls) {
    super({ ...handshakeOptions(tls), handshakeTimeout: HANDSHAKE_TIMEOUT_MS }, tls.material.current);
    this.stopReloading = tls.material.onChange(() => this.updateSecureContextOptions(tls.material.current));
  }

  _equals(other: ServerCredentials): boolean {
    return other === this;
  }
}
