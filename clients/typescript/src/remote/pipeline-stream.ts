import type { ClientDuplexStream, Metadata } from "@grpc/grpc-js";
import type { Cancel } from "../../../../src/model/environment.js";
import { CacheError, withUnknownOutcome } from "../../../../src/model/errors.js";
import { KIB, MIB } from "../../../../src/model/limits.js";
import { failedResult } from "../../../../src/model/operation.js";
import { clearInterval, setInterval } from "../../../../src/model/real-timers.js";
import { encodePipelineRequest } from "../../../../src/rpc/codec/requests.js";
import { ResponseDecoder } from "../../../../src/rpc/codec/responses.js";
import { Writer } from "../../../../src/rpc/codec/writer.js";
import { type FailedCall, REPLIES_TRAILER } from "../../../../src/rpc/errors.js";
import { isFromNode, type NodeChannel } from "./node-channel.js";
import type { Attempt, Reply, Stream, StreamListener } from "./routing/stream.js";

/** nginx counts a whole call against `client_max_body_size`, 1 MiB by default. The rest is for gzip's overhead. */
const PROXIED_CALL_BYTES = MIB - 4 * KIB;
const FRAME_HEADER_BYTES = 5;

/** Proxies close a call that is idle, and without pings a half-open connection looks healthy for ever. */
const PING_MS = 3_000;
const MAX_UNANSWERED_PINGS = 2;

interface Batch {
  bytes: Buffer;
  /** Of its operation, in a batch that is too large for a proxy's default limit. */
  oversizeId?: number;
}

const PING: Batch = { bytes: Buffer.alloc(0) };

/** Outlives a stream, which may be given up as silent while a large request crawls through a proxy. */
export interface OversizeHistory {
  cutsInARow: number;
}

interface PipelineCall {
  stream: ClientDuplexStream<Buffer, Reply>;
  sentBytes: number;
  replies: number;
  /** Whether it was sent more than pings. */
  hasWork: boolean;
  oversize: Batch | undefined;
  ending: FailedCall | undefined;
}

/**
 * What routing takes for one stream is a series of Pipeline calls, because a proxy limits a call's bytes and
 * retires connections when it reloads. To move on, it half-closes the present call and pings on a new one.
 * Batches wait until the old call has answered everything, which keeps their order, and until the new one
 * has answered the ping, so that none is in doubt if it cannot be opened.
 */
export class PipelineStream implements Stream {
  private readonly writer = new Writer();
  private readonly release: Cancel;
  private readonly pinger: NodeJS.Timeout;
  private current: PipelineCall;
  /** Half-closed, and still answering. */
  private previous: PipelineCall | undefined = undefined;
  private readonly waiting: Batch[] = [];
  /** Whether `current` must take no more, because its connection is retired. */
  private mustMove = false;
  private quietPeriods = 0;
  /** An operation that a proxy cut off. Its failure goes out with the next reply. */
  private cutOff: { id: number; error: CacheError } | undefined = undefined;
  private isClosed = false;

  constructor(
    private readonly channel: NodeChannel,
    private readonly listener: StreamListener,
    private isProxied: boolean,
    private readonly oversize: OversizeHistory,
  ) {
    this.release = channel.use(() => {
      this.mustMove = true;
      this.advance();
    });
    this.current = this.open();
    this.pinger = setInterval(() => this.keepAlive(), PING_MS).unref();
  }

  send(attempts: readonly Attempt[]): void {
    const bytes = encodePipelineRequest(this.writer, attempts);
    const isOversize = this.isProxied && bytes.length > PROXIED_CALL_BYTES;
    if (isOversize && attempts.length > 1) return attempts.forEach((attempt) => this.send([attempt]));
    this.waiting.push({ bytes, oversizeId: isOversize ? attempts[0].id : undefined });
    this.advance();
  }

  close(): void {
    this.isClosed = true;
    clearInterval(this.pinger);
    this.previous?.stream.cancel();
    this.current.stream.cancel();
    this.release();
  }

  private open(): PipelineCall {
    const decoder = new ResponseDecoder();
    const stream = this.channel.pipeline((bytes) => decoder.decode(bytes));
    const call: PipelineCall = {
      stream,
      sentBytes: 0,
      replies: 0,
      hasWork: false,
      oversize: undefined,
      ending: undefined,
    };
    // A node does not name itself in this header, and nginx does.
    stream.on("metadata", (headers: Metadata) => (this.isProxied ||= headers.get("server").length > 0));
    stream.on("data", (reply: Reply) => this.onReply(call, reply));
    stream.on("status", (status: FailedCall) => this.onStatus(call, status));
    write(call, PING);
    return call;
  }

  private advance(): void {
    const { current, waiting } = this;
    if (this.isClosed || this.previous !== undefined) return;
    if (current.ending !== undefined) return this.fail(current, current.ending);
    if (current.replies === 0) return;
    while (waiting.length > 0 && !this.mustMove && this.fits(waiting[0])) write(current, waiting.shift()!);
    if (waiting.length === 0 && !this.mustMove && current.oversize === undefined) return;
    this.mustMove = false;
    this.previous = current;
    current.stream.end();
    this.current = this.open();
  }

  /** A new call takes any batch, since the proxy's limit may have been raised. */
  private fits({ bytes }: Batch): boolean {
    const { sentBytes } = this.current;
    const isNew = sentBytes === FRAME_HEADER_BYTES;
    return !this.isProxied || isNew || sentBytes + bytes.length <= PROXIED_CALL_BYTES;
  }

  private onReply(call: PipelineCall, reply: Reply): void {
    if (this.isClosed) return;
    this.quietPeriods = 0;
    if (this.cutOff !== undefined) {
      reply.ids.push(this.cutOff.id);
      reply.results.push(failedResult(reply.node, this.cutOff.error));
      this.cutOff = undefined;
    }
    this.listener.onReply(reply);
    if (++call.replies === 1) this.advance();
  }

  private onStatus(call: PipelineCall, status: FailedCall): void {
    if (this.isClosed) return;
    call.ending = status;
    if (call === this.previous) {
      if (status.code === 0 && call.oversize !== undefined) this.oversize.cutsInARow = 0;
      else if (call.oversize !== undefined && !isFromNode(status)) this.onCutOff(call.oversize);
      else if (status.code !== 0) return this.fail(call, status);
      this.previous = undefined;
    }
    this.advance();
  }

  /** nginx resets the call without a word, as it does when a node fails. So the first time may be chance. */
  private onCutOff({ bytes, oversizeId }: Batch): void {
    const code = ++this.oversize.cutsInARow > 1 ? "TOO_LARGE" : "UNAVAILABLE";
    const message =
      `${this.channel.address} cut off a request of ${bytes.length} bytes; ` +
      "a proxy there may limit their size, as nginx does to 1 MiB unless client_max_body_size is 0";
    this.cutOff = { id: oversizeId!, error: new CacheError(code, message, { outcome: "unknown" }) };
    this.waiting.unshift(PING);
  }

  private keepAlive(): void {
    if (this.quietPeriods++ === 0) return;
    if (this.quietPeriods <= MAX_UNANSWERED_PINGS + 1) return this.send([]);
    const message = `${this.channel.address}: the connection has gone silent`;
    this.end(new CacheError("UNAVAILABLE", message, { outcome: "unknown" }));
  }

  /** Earlier calls have answered all that they were sent, so only this one can leave anything in doubt. */
  private fail({ hasWork, replies }: PipelineCall, status: FailedCall): void {
    const error = this.channel.explain(status, hasWork ? "unknown" : "not-applied");
    // grpc-js drops the replies that it has not handed over when a failure arrives.
    const lostReplies = hasWork && Number(status.metadata?.get(REPLIES_TRAILER)) > replies;
    this.end(lostReplies || this.cutOff !== undefined ? withUnknownOutcome(error) : error);
  }

  private end(error: CacheError): void {
    this.close();
    this.listener.onEnd(error);
  }
}

function write(call: PipelineCall, batch: Batch): void {
  call.sentBytes += FRAME_HEADER_BYTES + batch.bytes.length;
  call.hasWork ||= batch.bytes.length > 0;
  if (batch.oversizeId !== undefined) call.oversize = batch;
  call.stream.write(batch.bytes);
}
