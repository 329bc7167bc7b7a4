import type { Cancel } from "../../../../src/model/environment.js";
import { CacheError, type ErrorCode, type Outcome } from "../../../../src/model/errors.js";
import type { ChannelSettings } from "../../../../src/rpc/channel.js";
import type { FailedCall } from "../../../../src/rpc/errors.js";
import { LinkSecurity } from "../../../../src/rpc/link.js";
import { type Method, NodeChannel } from "./node-channel.js";
import type { CheckedOptions } from "./options.js";
import { type OversizeHistory, PipelineStream } from "./pipeline-stream.js";
import type { Dial, Reply } from "./routing/stream.js";

export interface Subscriber<Response> {
  onMessage(message: Response): void;
  /** Not after a cancel. */
  onEnd(error: CacheError): void;
}

/**
 * The client's gRPC. Each Pipeline stream has a connection of its own, so that one that has gone silent
 * is never reused. The other calls to an address share the newest that has answered.
 */
export class Transport {
  private readonly settings: ChannelSettings;
  private readonly newest = new Map<string, NodeChannel>();
  private readonly oversize: OversizeHistory = { cutsInARow: 0 };

  /** Throws when the token or the TLS files are unusable. */
  constructor(private readonly options: CheckedOptions) {
    this.settings = { security: new LinkSecurity(options), compression: options.compression };
  }

  readonly dial: Dial = (address, listener) => {
    const channel = new NodeChannel(address, this.settings);
    let hasAnswered = false;
    const onReply = (reply: Reply): void => {
      if (!hasAnswered) this.newest.set(address, channel);
      hasAnswered = true;
      listener.onReply(reply);
    };
    const onEnd = (error: CacheError): void => listener.onEnd(error);
    const stream = new PipelineStream(
      channel,
      { onReply, onEnd },
      !this.options.directRouting,
      this.oversize,
    );
    return {
      send: (batch) => stream.send(batch),
      close: () => {
        stream.close();
        if (this.newest.get(address) === channel) this.newest.delete(address);
      },
    };
  };

  /**
   * To an address that is up. Returns how to give the call up. `done` is called once, also then; `unstated`
   * is as in `fromFailedCall`.
   */
  call<Request, Response>(
    { address, onNewConnection }: { address: string; onNewConnection: boolean },
    method: Method<Request, Response>,
    request: Request,
    unstated: Outcome,
    done: (error: CacheError | undefined, response: Response | undefined) => void,
  ): (code: ErrorCode, reason: string) => void {
    const channel = onNewConnection ? new NodeChannel(address, this.settings) : this.newest.get(address)!;
    const release = channel.use();
    let isOver = false;
    const finish = (error: CacheError | undefined, response?: Response): void => {
      if (isOver) return;
      isOver = true;
      release();
      done(error, response);
    };
    const cancel = channel.call(method, request, (failure, response) =>
      finish(failure ? channel.explain(failure, unstated) : undefined, response),
    );
    return (code, reason) => {
      cancel();
      finish(new CacheError(code, `${address}: ${reason}`, { outcome: unstated }));
    };
  }

  /** To an address that is up. It ends when its connection is retired, which a reloading proxy waits for. */
  subscribe<Request, Response>(
    address: string,
    method: Method<Request, Response>,
    request: Request,
    subscriber: Subscriber<Response>,
  ): Cancel {
    const channel = this.newest.get(address)!;
    let isOver = false;
    const cancel = (): void => {
      isOver = true;
      stream.cancel();
      release();
    };
    const end = (error: CacheError): void => {
      if (isOver) return;
      cancel();
      subscriber.onEnd(error);
    };
    const release = channel.use(() => end(new CacheError("UNAVAILABLE", `${address}: the connection ended`)));
    const stream = channel.subscribe(method, request);
    stream.on("data", (message: Response) => isOver || subscriber.onMessage(message));
    stream.on("status", (status: FailedCall) => end(channel.explain(status, "unknown")));
    return cancel;
  }
}
