import type { Cancel, Environment } from "../../../../src/model/environment.js";
import type { CacheError } from "../../../../src/model/errors.js";
import type { Method } from "./node-channel.js";
import type { Connection } from "./routing/connection.js";
import type { Dispatcher } from "./routing/dispatcher.js";
import type { Routes } from "./routing/routes.js";
import type { Transport } from "./transport.js";

const FIRST_RETRY_MS = 20;
const MAX_RETRY_MS = 1_000;

export interface SubscriptionParts {
  env: Environment;
  dispatcher: Dispatcher;
  transport: Transport;
}

export interface SubscriptionListener<Response> {
  onMessage(message: Response): void;
  /** The stream is gone, and another will be opened. There is an error when the node ended it. */
  onLost(error: CacheError | undefined): void;
}

/** Keeps a server stream open on some usable node, moving to the next whenever that one fails. */
export class Subscription<Request, Response> {
  /** The connection that the stream shares. */
  via: Connection | undefined = undefined;

  private cancelStream: Cancel | undefined = undefined;
  private cancelRetry: Cancel | undefined = undefined;
  private retryMs = 0;
  private turn: number;
  private isClosed = false;

  constructor(
    private readonly parts: SubscriptionParts,
    private readonly method: Method<Request, Response>,
    private readonly request: Request,
    private readonly candidates: (routes: Routes) => readonly Connection[],
    private readonly listener: SubscriptionListener<Response>,
  ) {
    // Many clients should not all pick the same node.
    this.turn = Math.floor(parts.env.random() * 2 ** 16);
  }

  /** Call it at the start, and whenever the routes have changed. */
  review(): void {
    if (this.isClosed || this.cancelRetry !== undefined) return;
    const candidates = this.candidates(this.parts.dispatcher.routes);
    if (this.via === undefined) this.open(candidates);
    else if (!candidates.includes(this.via)) this.move();
  }

  /** Gives the present node up for the next. */
  move(error?: CacheError): void {
    if (this.via === undefined) return;
    this.drop();
    this.turn++;
    this.retryMs = Math.min(MAX_RETRY_MS, Math.max(FIRST_RETRY_MS, 2 * this.retryMs));
    this.cancelRetry = this.parts.env.after(this.retryMs, () => {
      this.cancelRetry = undefined;
      this.review();
    });
    this.listener.onLost(error);
  }

  /** Says that the stream is working, so that the next failure is retried promptly. */
  confirm(): void {
    this.retryMs = 0;
  }

  close(): void {
    this.isClosed = true;
    this.cancelRetry?.();
    this.drop();
  }

  private open(candidates: readonly Connection[]): void {
    if (candidates.length === 0) return;
    this.via = candidates[this.turn % candidates.length];
    this.cancelStream = this.parts.transport.subscribe(this.via.address, this.method, this.request, {
      onMessage: (message) => this.listener.onMessage(message),
      onEnd: (error) => this.move(error),
    });
  }

  private drop(): void {
    this.cancelStream?.();
    this.via = this.cancelStream = undefined;
  }
}
