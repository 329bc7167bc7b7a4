import type { Cancel } from "../../../../src/model/environment.js";
import { CacheError, type Outcome } from "../../../../src/model/errors.js";
import { ATTEMPT_TIMEOUT_MS } from "../../../../src/model/limits.js";
import type { Consistency } from "../../../../src/model/operation.js";
import { clearInterval, setInterval, sleep } from "../../../../src/model/real-timers.js";
import { isTransient } from "./routing/call.js";
import type { Connection } from "./routing/connection.js";
import { CLIENT_CLOSED } from "./routing/dispatcher.js";
import { outageError } from "./routing/outages.js";
import type { SubscriptionParts } from "./subscription.js";
import type { Method } from "./node-channel.js";

const FIRST_RETRY_MS = 10;
const MAX_RETRY_MS = 200;
/** Each asks as often as there are nodes. A balancer that picks at random misses a node once in e^16 times. */
const MAX_BALANCED_ROUNDS = 16;

/**
 * Makes the calls that are not about one key, on any usable node. One that is known to have changed
 * nothing is tried again on the next node. One that may have is not, since it could still land later.
 */
export class UnaryCalls {
  private readonly running = new Map<Cancel, { connection: Connection; isRead: boolean }>();
  private isClosed = false;

  constructor(
    private readonly parts: SubscriptionParts,
    private readonly timeoutMs: number,
    private readonly endpoints: readonly string[],
  ) {}

  /** `unstated` is the outcome of a failure about which the node says nothing. */
  async call<Request, Response>(
    method: Method<Request, Response>,
    request: Request,
    unstated: Outcome,
    consistency?: Consistency,
  ): Promise<Response> {
    const { env, dispatcher } = this.parts;
    const access = unstated === "not-applied" ? "read" : "write";
    const endsAtMs = env.now() + this.timeoutMs;
    const patienceMs = (): number => this.timeoutMs - dispatcher.outages.durationMs(undefined, consistency);
    let lastError: CacheError | undefined;
    for (let turn = 0; !this.isClosed; turn++) {
      const leftMs = endsAtMs - env.now();
      if (leftMs <= 0) throw lastError ?? dispatcher.unreachable();
      const { preferred } = dispatcher.routes;
      const allowedMs = Math.min(leftMs, dispatcher.allowedMs(this.timeoutMs, access, consistency));
      try {
        if (preferred.length > 0)
          return await this.attempt(preferred[turn % preferred.length], method, request, allowedMs, unstated);
      } catch (thrown) {
        lastError = thrown as CacheError;
        if (lastError.code === "DEADLINE_EXCEEDED" && allowedMs < leftMs) throw outageError(unstated);
        if (!isTransient(lastError) || lastError.outcome === "unknown") throw lastError;
        dispatcher.outages.onRefusal(access, consistency);
      }
      if (patienceMs() <= 0 && !dispatcher.rechecks.awaitsDial()) throw lastError ?? dispatcher.unreachable();
      const backoffMs = Math.min(
        FIRST_RETRY_MS * 2 ** turn,
        MAX_RETRY_MS,
        Math.max(patienceMs(), FIRST_RETRY_MS),
      );
      if (!this.isClosed) await sleep(Math.min(backoffMs, leftMs));
    }
    throw CLIENT_CLOSED;
  }

  /**
   * Makes a read on every usable node, once each, and leaves out those that fail, as long as one answers.
   * Behind a load balancer any node may answer, so it asks on new connections until all of `nodes` have.
   */
  async readEach<Request, Response extends { node: string }>(
    method: Method<Request, Response>,
    request: Request,
    nodes: readonly string[],
  ): Promise<Response[]> {
    const { env, dispatcher } = this.parts;
    const endsAtMs = env.now() + this.timeoutMs;
    const byNode = new Map<string, Response>();
    let isBalanced = false;
    const ask = async (connection: Connection, onNewConnection: boolean): Promise<void> => {
      const leftMs = endsAtMs - env.now();
      const response = await this.attempt(
        connection,
        method,
        request,
        leftMs,
        "not-applied",
        onNewConnection,
      );
      isBalanced ||= response.node !== connection.node;
      byNode.set(response.node, response);
    };
    await Promise.allSettled(dispatcher.routes.all.map((connection) => ask(connection, false)));
    for (let round = 0; round < (isBalanced ? MAX_BALANCED_ROUNDS : 1); round++) {
      if (nodes.every((node) => byNode.has(node)) || env.now() >= endsAtMs) break;
      const endpoints = dispatcher.routes.all.filter(({ address }) => this.endpoints.includes(address));
      if (endpoints.length === 0) break;
      await Promise.allSettled(nodes.map((_, turn) => ask(endpoints[turn % endpoints.length], true)));
    }
    return byNode.size > 0 ? [...byNode.values()] : [await this.call(method, request, "not-applied", "one")];
  }

  /** Call it whenever the routes have changed. A write stays where it is: its answer may still come. */
  review(): void {
    for (const [cancel, { connection, isRead }] of this.running) if (isRead && !connection.isUp) cancel();
  }

  close(): void {
    this.isClosed = true;
    for (const cancel of this.running.keys()) cancel();
  }

  private attempt<Request, Response>(
    connection: Connection,
    method: Method<Request, Response>,
    request: Request,
    timeoutMs: number,
    unstated: Outcome,
    onNewConnection = false,
  ): Promise<Response> {
    return new Promise((resolve, reject) => {
      // The call is not on the Pipeline stream, so a frozen node would go unnoticed until its timeout.
      const probing = setInterval(() => connection.probe(), ATTEMPT_TIMEOUT_MS / 2);
      const cancelTimeout = this.parts.env.after(timeoutMs, () =>
        giveUp("DEADLINE_EXCEEDED", "no answer within the call's timeout"),
      );
      const cancel = (): void => giveUp("UNAVAILABLE", "the call was given up");
      const giveUp = this.parts.transport.call(
        { address: connection.address, onNewConnection },
        method,
        request,
        unstated,
        (error, response) => {
          clearInterval(probing);
          cancelTimeout();
          this.running.delete(cancel);
          if (error === undefined) resolve(response!);
          else
            reject(
              this.isClosed ? new CacheError("CLOSED", CLIENT_CLOSED.message, { outcome: unstated }) : error,
            );
        },
      );
      this.running.set(cancel, { connection, isRead: unstated === "not-applied" });
    });
  }
}
