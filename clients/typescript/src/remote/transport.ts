import { Client, type ClientReadableStream, credentials, Metadata, type StatusObject } from "@grpc/grpc-js";
import { CacheServiceDefinition, type MessageFns } from "../../../../gen/hypercache/v1/cache.js";
import type { Cancel } from "../../../../src/model/environment.js";
import { CacheError, type ErrorCode, type Outcome } from "../../../../src/model/errors.js";
import { openChannel, type OpenChannelOptions } from "../../../../src/rpc/channel.js";
import { encodePipelineRequest } from "../../../../src/rpc/codec/requests.js";
import { type DecodedResponse, ResponseDecoder } from "../../../../src/rpc/codec/responses.js";
import { Writer } from "../../../../src/rpc/codec/writer.js";
import { CODE_TRAILER, fromFailedCall } from "../../../../src/rpc/errors.js";
import type { Dial, Stream, StreamListener } from "./routing/stream.js";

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

const ignore = (): void => undefined;

/**
 * The client's gRPC. Each Pipeline stream has a connection of its own, so that one that has gone silent
 * is never reused. The other calls to an address share the newest that has answered.
 */
export class Transport {
  private readonly newest = new Map<string, Client>();

  /** Throws when the token or the TLS files are unusable. */
  constructor(private readonly options: OpenChannelOptions) {
    openChannel("localhost:1", options).close();
  }

  readonly dial: Dial = (address, listener) => {
    try {
      return this.openPipeline(address, listener);
    } catch (cause) {
      const error = new CacheError("UNAVAILABLE", `${address}: ${(cause as Error).message}`, { cause });
      const report = setImmediate(() => listener.onEnd(error));
      return { send: ignore, close: () => clearImmediate(report) };
    }
  };

  /** To an address that is up. `unstated` is the outcome when the node does not say. */
  call<Request, Response>(
    address: string,
    method: Method<Request, Response>,
    request: Request,
    options: { timeoutMs: number; unstated: Outcome },
    done: (error: CacheError | undefined, response: Response | undefined) => void,
  ): Cancel {
    const call = this.newest.get(address)!.makeUnaryRequest(
      pathOf(method),
      (message: Request) => Buffer.from(method.requestType.encode(message).finish()),
      (bytes) => method.responseType.decode(bytes),
      request,
      { deadline: Date.now() + options.timeoutMs },
      (failure, response) =>
        done(failure ? explain(address, failure, options.unstated) : undefined, response),
    );
    return () => call.cancel();
  }

  /** To an address that is up. */
  subscribe<Request, Response>(
    address: string,
    method: Method<Request, Response>,
    request: Request,
    subscriber: Subscriber<Response>,
  ): Cancel {
    const call = this.newest.get(address)!.makeServerStreamRequest(
      pathOf(method),
      (message: Request) => Buffer.from(method.requestType.encode(message).finish()),
      (bytes) => method.responseType.decode(bytes),
      request,
    );
    return listen(address, call, subscriber);
  }

  private openPipeline(address: string, listener: StreamListener): Stream {
    const channelOverride = openChannel(address, this.options);
    const client = new Client(address, credentials.createInsecure(), { channelOverride });
    const writer = new Writer();
    const decoder = new ResponseDecoder();
    const call = client.makeBidiStreamRequest<Buffer, DecodedResponse>(
      pathOf(CacheServiceDefinition.methods.pipeline),
      (bytes) => bytes,
      (bytes) => decoder.decode(bytes),
      new Metadata(),
    );
    let hasAnswered = false;
    const cancel = listen(address, call, {
      onMessage: (reply: DecodedResponse) => {
        if (!hasAnswered) this.newest.set(address, client);
        hasAnswered = true;
        listener.onReply(reply);
      },
      onEnd: (error) => listener.onEnd(error),
    });
    return {
      send: (batch) => void call.write(encodePipelineRequest(writer, batch)),
      close: () => {
        cancel();
        client.close();
        if (this.newest.get(address) === client) this.newest.delete(address);
      },
    };
  }
}

function pathOf({ name }: { name: string }): string {
  return `/${CacheServiceDefinition.fullName}/${name}`;
}

/** The end is reported only after the last message, which grpc-js may still hold when the status arrives. */
function listen<Response>(
  address: string,
  call: Pick<ClientReadableStream<Response>, "on" | "cancel">,
  subscriber: Subscriber<Response>,
): Cancel {
  let isOver = false;
  call.on("data", (message: Response) => isOver || subscriber.onMessage(message));
  call.on("error", ignore);
  call.on("status", (status: StatusObject) => {
    setImmediate(() => {
      if (isOver) return;
      isOver = true;
      subscriber.onEnd(explain(address, status, "unknown"));
    });
  });
  return () => {
    isOver = true;
    call.cancel();
  };
}

function explain(address: string, call: StatusObject, unstated: Outcome): CacheError {
  const error = fromFailedCall(call, unstated);
  if (call.metadata.get(CODE_TRAILER).length > 0) return error;
  const code = MEANT_WHEN_BARE.includes(error.code) ? error.code : "UNAVAILABLE";
  return new CacheError(code, `${address}: ${error.message || "the stream ended"}`, { outcome: unstated });
}
