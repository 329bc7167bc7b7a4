import type { Client, ClientDuplexStream, ClientReadableStream } from "@grpc/grpc-js";
import { CacheServiceDefinition, type MessageFns } from "../../../../gen/hypercache/v1/cache.js";
import type { Cancel } from "../../../../src/model/environment.js";
import { CacheError, type ErrorCode, type Outcome } from "../../../../src/model/errors.js";
import { type ChannelSettings, openChannel } from "../../../../src/rpc/channel.js";
import { CODE_TRAILER, type FailedCall, fromFailedCall } from "../../../../src/rpc/errors.js";
import { grpcWithRealTimers } from "./grpc-js.js";

export interface Method<Request, Response> {
  name: string;
  requestType: MessageFns<Request>;
  responseType: MessageFns<Response>;
}

/** The client judges a link by its Pipeline stream, with a clock that allows for pauses of this process. */
const WITHOUT_TIMEOUTS = { "grpc.keepalive_time_ms": -1, "grpc.min_reconnect_backoff_ms": 0 };

/** Without our trailers, any other status is the connection's failure, whatever gRPC calls it. */
const MEANT_WHEN_BARE: readonly ErrorCode[] = [
  "UNAUTHORIZED",
  "FORBIDDEN",
  "UNSUPPORTED",
  "DEADLINE_EXCEEDED",
];

/** CacheService at one address, over a grpc-js channel that is closed when its last user has finished. */
export class NodeChannel {
  private readonly grpc = grpcWithRealTimers();
  private readonly client: Client;
  private readonly lossListeners = new Set<() => void>();
  private users = 0;

  constructor(
    readonly address: string,
    settings: ChannelSettings,
  ) {
    const { grpc } = this;
    const channelOverride = openChannel(address, { ...settings, grpc, overrides: WITHOUT_TIMEOUTS });
    // The channel brings its own credentials.
    this.client = new grpc.Client(address, grpc.credentials.createInsecure(), { channelOverride });
    this.followState();
  }

  /**
   * Keeps the channel open until what this returns is called. `onLoss` hears when the connection breaks, or
   * is retired by a GOAWAY. After a GOAWAY the calls that are on it go on, and new ones get another.
   */
  use(onLoss?: () => void): Cancel {
    let isUsing = true;
    this.users++;
    if (onLoss) this.lossListeners.add(onLoss);
    return () => {
      if (onLoss) this.lossListeners.delete(onLoss);
      if (isUsing && --this.users === 0) this.client.close();
      isUsing = false;
    };
  }

  call<Request, Response>(
    method: Method<Request, Response>,
    request: Request,
    done: (failure: FailedCall | null, response?: Response) => void,
  ): Cancel {
    const call = this.client.makeUnaryRequest(...stubOf(method), request, done);
    return () => call.cancel();
  }

  subscribe<Request, Response>(
    method: Method<Request, Response>,
    request: Request,
  ): ClientReadableStream<Response> {
    return this.client.makeServerStreamRequest(...stubOf(method), request).on("error", ignore);
  }

  /** Takes requests that are encoded already. */
  pipeline<Reply>(decode: (bytes: Buffer) => Reply): ClientDuplexStream<Buffer, Reply> {
    const path = pathOf(CacheServiceDefinition.methods.pipeline);
    return this.client.makeBidiStreamRequest(path, (bytes: Buffer) => bytes, decode).on("error", ignore);
  }

  /** `unstated` is as in `fromFailedCall`. */
  explain(status: FailedCall, unstated: Outcome): CacheError {
    const error = fromFailedCall(status, unstated);
    if (isFromNode(status)) return error;
    // gRPC reads a 404 as "no such method", but a proxy sends it while it has no route.
    const isMeant = MEANT_WHEN_BARE.includes(error.code) && !status.details.includes("HTTP status code 404");
    const reason = status.code === 0 ? "the stream ended" : error.message;
    return new CacheError(isMeant ? error.code : "UNAVAILABLE", `${this.address}: ${reason}`, {
      outcome: unstated,
    });
  }

  private followState(): void {
    const { READY, SHUTDOWN } = this.grpc.connectivityState;
    const channel = this.client.getChannel();
    const state = channel.getConnectivityState(false);
    if (state === SHUTDOWN) return;
    channel.watchConnectivityState(state, Infinity, () => {
      this.followState();
      // Not from within grpc-js, which is in the middle of the change.
      if (state === READY)
        void Promise.resolve().then(() => [...this.lossListeners].forEach((hear) => hear()));
    });
  }
}

export function isFromNode({ metadata }: FailedCall): boolean {
  return ((metadata?.get(CODE_TRAILER) ?? []) as unknown[]).length > 0;
}

/** A stream reports each failure twice, and we listen to `status`. */
function ignore(): void {}

function pathOf({ name }: { name: string }): string {
  return `/${CacheServiceDefinition.fullName}/${name}`;
}

function stubOf<Request, Response>(
  method: Method<Request, Response>,
): [path: string, serialize: (request: Request) => Buffer, deserialize: (bytes: Buffer) => Response] {
  return [
    pathOf(method),
    (request) => Buffer.from(method.requestType.encode(request).finish()),
    (bytes) => method.responseType.decode(bytes),
  ];
}
