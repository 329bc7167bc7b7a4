/**
 * A gRPC call on Node's own HTTP/2. Between a stream of grpc-js and its socket stand seven layers, with
 * promises and copies both ways, which together cost more than the rest of a round trip.
 */
import {
  type ClientHttp2Stream,
  constants,
  type IncomingHttpHeaders,
  type OutgoingHttpHeaders,
} from "node:http2";
import { unescape } from "node:querystring";
import { promisify } from "node:util";
import { gzip } from "node:zlib";
import { type ErrorCode, messageOf } from "../../model/errors.js";
import { clearTimeout, setImmediate, setTimeout } from "../../model/real-timers.js";
import { type FailedCall, statusOf } from "../errors.js";
import type { Compression } from "../link.js";
import type { Channel } from "./channel.js";
import { FrameReader, toFrame } from "./frames.js";

const compress = promisify(gzip);

/** How gRPC reads an answer that has no status of its own, as from a proxy. */
const CODE_OF_HTTP_STATUS: Record<string, ErrorCode | undefined> = { 401: "UNAUTHORIZED", 403: "FORBIDDEN" };

export interface CallSettings {
  path: string;
  compression: Compression | undefined;
  maxReplyBytes: number;
  timeoutMs?: number;
}

/** Never called from within the constructor or a write, nor after `cancel`. */
export interface CallListener<Response> {
  /** If it throws, the call ends. */
  decode(bytes: Buffer): Response;
  onMessage(message: Response): void;
  /** After the last message. The code is 0 for success. */
  onEnd(status: FailedCall): void;
}

export class GrpcCall<Response> {
  private stream: ClientHttp2Stream | undefined = undefined;
  /** Writes that wait for the token or for gzip keep their order behind this. */
  private queue: Promise<void>;
  private queued = 0;
  private readonly release: () => void;
  private readonly timer: NodeJS.Timeout | undefined;
  private isOver = false;

  constructor(
    private readonly channel: Channel,
    private readonly settings: CallSettings,
    private readonly listener: CallListener<Response>,
  ) {
    const { timeoutMs } = settings;
    this.release = channel.use();
    this.timer = timeoutMs === undefined ? undefined : setTimeout(this.expire, timeoutMs);
    this.queue = channel.security
      .authorization()
      .then(
        (authorization) => this.open(authorization),
        (thrown) => this.fail("UNAUTHORIZED", messageOf(thrown)),
      )
      .catch(this.breakOff);
  }

  /** Keep the message unchanged. `onWritten` is called when the socket has it, and may be when the call ends. */
  write(message: Uint8Array, onWritten?: () => void): void {
    if (this.settings.compression === "gzip") {
      this.enqueue(async (stream) => stream.write(toFrame(await compress(message), true), onWritten));
    } else if (this.stream !== undefined && this.queued === 0)
      this.stream.write(toFrame(message, false), onWritten);
    else this.enqueue((stream) => stream.write(toFrame(message, false), onWritten));
  }

  end(): void {
    this.enqueue((stream) => stream.end());
  }

  cancel(): void {
    if (this.isOver) return;
    this.isOver = true;
    clearTimeout(this.timer);
    this.stream?.close(constants.NGHTTP2_CANCEL);
    this.release();
  }

  /** As `cancel`, but the listener hears of it, at once. */
  fail(code: ErrorCode, details: string): void {
    this.finish({ code: statusOf(code), details });
  }

  private enqueue(step: (stream: ClientHttp2Stream) => unknown): void {
    this.queued++;
    this.queue = this.queue
      .then(async () => {
        if (!this.isOver) await step(this.stream!);
        this.queued--;
      })
      .catch(this.breakOff);
  }

  private open(authorization: string | undefined): void {
    if (this.isOver) return;
    const stream = (this.stream = this.channel.request(headersOf(this.settings, authorization)));
    const messages: Response[] = [];
    const frames = new FrameReader(this.settings.maxReplyBytes, (bytes) =>
      messages.push(this.listener.decode(bytes)),
    );
    let trailers: IncomingHttpHeaders = {};
    stream.on("response", (headers) => {
      trailers = headers;
      const status = headers[":status"] ?? 0;
      if (status === 200 && headers["content-type"]?.startsWith("application/grpc")) return;
      if (headers["grpc-status"] !== undefined) return this.finish(statusIn(headers));
      this.fail(CODE_OF_HTTP_STATUS[status] ?? "UNAVAILABLE", `the answer is HTTP ${status}, and not gRPC`);
    });
    stream.on("trailers", (headers: IncomingHttpHeaders) => (trailers = headers));
    stream.on("data", (chunk: Buffer) => {
      try {
        frames.push(chunk);
      } catch (thrown) {
        return this.breakOff(thrown);
      }
      for (const message of messages.splice(0)) if (!this.isOver) this.listener.onMessage(message);
    });
    // A status says what became of the unanswered operations, so it counts only once every reply has been read.
    stream.on("end", () => {
      if (trailers["grpc-status"] !== undefined && frames.isBetweenMessages) this.finish(statusIn(trailers));
      else setImmediate(lost);
    });
    const lost = (): void => this.fail("UNAVAILABLE", "the connection was closed");
    stream.on("error", this.breakOff).on("close", lost);
  }

  private readonly expire = (): void => this.fail("DEADLINE_EXCEEDED", "no answer within the call's timeout");

  private readonly breakOff = (thrown: unknown): void => this.fail("UNAVAILABLE", causeOf(thrown));

  private finish(status: FailedCall): void {
    if (this.isOver) return;
    this.cancel();
    this.listener.onEnd(status);
  }
}

function headersOf(
  { path, compression, timeoutMs }: CallSettings,
  authorization?: string,
): OutgoingHttpHeaders {
  return {
    ":method": "POST",
    ":path": path,
    "content-type": "application/grpc",
    te: "trailers",
    ...(authorization !== undefined && { authorization }),
    ...(compression === "gzip" && { "grpc-encoding": "gzip" }),
    // The header has room for eight digits.
    ...(timeoutMs !== undefined && { "grpc-timeout": `${Math.min(Math.ceil(timeoutMs), 99_999_999)}m` }),
  };
}

function statusIn(trailers: IncomingHttpHeaders): FailedCall {
  const details = unescape(String(trailers["grpc-message"] ?? ""));
  return { code: Number(trailers["grpc-status"]), details, metadata: { get: (name) => trailers[name] } };
}

/** Node wraps a socket's error, and gathers one for each address that a name has. */
function causeOf(thrown: unknown): string {
  if (thrown instanceof AggregateError) return thrown.errors.map(causeOf).join(", ");
  if (thrown instanceof Error && thrown.cause instanceof Error) return causeOf(thrown.cause);
  return messageOf(thrown).replace(/\s+/g, " ").trim();
}
