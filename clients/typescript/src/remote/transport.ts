import { CacheServiceDefinition, type MessageFns } from "../../../../gen/hypercache/v1/cache.js";
import type { Cancel } from "../../../../src/model/environment.js";
import { CacheError, type ErrorCode, type Outcome } from "../../../../src/model/errors.js";
import { encodePipelineRequest } from "../../../../src/rpc/codec/requests.js";
import { ResponseDecoder } from "../../../../src/rpc/codec/responses.js";
import { Writer } from "../../../../src/rpc/codec/writer.js";
import { CODE_TRAILER, type FailedCall, fromFailedCall } from "../../../../src/rpc/errors.js";
import { type LinkOptions, LinkSecurity, MAX_CLIENT_MESSAGE_BYTES } from "../../../../src/rpc/link.js";
import { Channel } from "../../../../src/rpc/caller/channel.js";
import { type CallListener, type CallSettings, GrpcCall } from "../../../../src/rpc/caller/grpc-call.js";
import type { Dial } from "./routing/stream.js";

export interface Method<Request, Response> {
  name: string;
  requestType: MessageFns<Request>;
  responseType: MessageFns<Response>;
}

export interface Subscriber<Response> {
  onMessage(message: Response): void;
  /** Not after a cancel. */
  onEnd(error: CacheError): void;
}

/** Without our trailers, any other status is the connection's failure, whatever gRPC calls it. */
const MEANT_WHEN_BARE: readonly ErrorCode[] = [
  "UNAUTHORIZED",
  "FORBIDDEN",
  "UNSUPPORTED",
  "DEADLINE_EXCEEDED",
];

/**
 * The client's gRPC. Each Pipeline stream has a connection of its own, so that one that has gone silent
 * is never reused. The other calls to an address share the newest that has answered.
 */
export class Transport {
  private readonly security: LinkSecurity;
  private readonly newest = new Map<string, Channel>();

  /** Throws when the token or the TLS files are unusable. */
  constructor(private readonly options: LinkOptions) {
    this.security = new LinkSecurity(options);
  }

  readonly dial: Dial = (address, listener) => {
    const channel = new Channel(address, this.security);
    const writer = new Writer();
    const decoder = new ResponseDecoder();
    let hasAnswered = false;
    const call = new GrpcCall(channel, this.settingsOf(CacheServiceDefinition.methods.pipeline), {
      decode: (bytes) => decoder.decode(bytes),
      onMessage: (reply) => {
        if (!hasAnswered) this.newest.set(address, channel);
        hasAnswered = true;
        listener.onReply(reply);
      },
      onEnd: (status) => listener.onEnd(explain(address, status, "unknown")),
    });
    return {
      send: (batch) => call.write(encodePipelineRequest(writer, batch)),
      close: () => {
        call.cancel();
        if (this.newest.get(address) === channel) this.newest.delete(address);
      },
    };
  };

  /**
   * To an address that is up. Returns how to give the call up. `done` is called once, also then; `unstated`
   * is as in `fromFailedCall`.
   */
  call<Request, Response>(
    address: string,
    method: Method<Request, Response>,
    request: Request,
    unstated: Outcome,
    done: (error: CacheError | undefined, response: Response | undefined) => void,
  ): (code: ErrorCode, reason: string) => void {
    let response: Response | undefined;
    const call = this.ask(address, method, request, {
      onMessage: (message) => (response = message),
      onEnd(status) {
        if (status.code === 0 && response !== undefined) done(undefined, response);
        else done(explain(address, status, unstated), undefined);
      },
    });
    return (code, reason) => call.fail(code, reason);
  }

  /** To an address that is up. */
  subscribe<Request, Response>(
    address: string,
    method: Method<Request, Response>,
    request: Request,
    subscriber: Subscriber<Response>,
  ): Cancel {
    const call = this.ask(address, method, request, {
      onMessage: (message) => subscriber.onMessage(message),
      onEnd: (status) => subscriber.onEnd(explain(address, status, "unknown")),
    });
    return () => call.cancel();
  }

  private ask<Request, Response>(
    address: string,
    method: Method<Request, Response>,
    request: Request,
    listener: Omit<CallListener<Response>, "decode">,
  ): GrpcCall<Response> {
    const call = new GrpcCall(this.newest.get(address)!, this.settingsOf(method), {
      ...listener,
      decode: (bytes) => method.responseType.decode(bytes),
    });
    call.write(method.requestType.encode(request).finish());
    call.end();
    return call;
  }

  private settingsOf({ name }: { name: string }): CallSettings {
    return {
      path: `/${CacheServiceDefinition.fullName}/${name}`,
      compression: this.options.compression,
      maxReplyBytes: MAX_CLIENT_MESSAGE_BYTES,
    };
  }
}

function explain(address: string, status: FailedCall, unstated: Outcome): CacheError {
  const error = fromFailedCall(status, unstated);
  if (status.metadata?.get(CODE_TRAILER) !== undefined) return error;
  const code = MEANT_WHEN_BARE.includes(error.code) ? error.code : "UNAVAILABLE";
  return new CacheError(code, `${address}: ${error.message || "the stream ended"}`, { outcome: unstated });
}
