import { RESP_TYPES, type RedisArgument } from "@redis/client";
import { CacheError } from "../../model/errors.js";
import { ATTEMPT_TIMEOUT_MS } from "../../model/limits.js";
import { formatAddress } from "../../model/listen-address.js";
import { RECHECK_AFTER_PAUSE_MS } from "../../model/pause-detector.js";
import { withRealImmediate } from "../../model/real-timers.js";
import { type Client, newClient } from "./client.js";
import { nowMs, RedisClock } from "./clock.js";
import { closedError, explain, explainHandshake, replicaError, replyCode } from "./errors.js";
import { greet, type Hello, HELLO, isReplica } from "./greeting.js";
import type { Address, RedisSettings } from "./options.js";

/** The period of the backend's one timer, and so how late a deadline may be noticed. */
export const TICK_MS = 25;
const PROBE_INTERVAL_MS = 500;
/** A link that has owed a reply for this long is not ready, though it is still used. */
const STALL_MS = 1_500;
/** How long a lone server's word that it is a master holds. Redis does not tell its callers when that ends. */
const ROLE_TRUST_MS = 2;
const FIRST_RETRY_MS = 50;
const LAST_RETRY_MS = 1_000;

const AS_BYTES = { typeMapping: { [RESP_TYPES.BLOB_STRING]: Buffer } };

export interface LinkHooks {
  /** Runs on each new connection before it is used. */
  prepare?(client: Client, link: Link): Promise<void>;
  /** `failure` or `isReady` may have changed. */
  changed(): void;
}

/**
 * One connection to one Redis server, made again whenever it breaks or falls silent. Each connection is
 * a new client with no offline queue, so nothing that was meant for one is ever sent on the next.
 */
export class Link {
  readonly address: Address;
  readonly name: string;
  clock = new RedisClock();
  /** Why there is no connection. Also `undefined` during the first attempt, which is worth waiting for. */
  failure: CacheError | undefined;
  isConnected = false;
  /** Names the server process; empty when the user may not run INFO. */
  runId = "";
  /** Where the script announces this server's changes. */
  channel = "";
  /** Why a watch would fail here. */
  watchRefusal: CacheError | undefined;

  readonly #settings: RedisSettings;
  readonly #hooks: LinkHooks;
  #client: Client | undefined;
  #abort = new AbortController();
  #owedReplies = 0;
  /** Counted in ticks, so that a pause of this process is not held against Redis. */
  #silentMs = 0;
  /** While above 0, what is known of the link dates from before a pause, and calls wait for fresh news. */
  #doubtMs = 0;
  #wasIdleAtPause = false;
  #isRefusingProbes = false;
  #roleAskedAtMs = 0;
  /** The server has become a replica. The connection stays only for the replies that it owes. */
  #isDemoted = false;
  #retryMs = FIRST_RETRY_MS;
  /** When to probe, or with no client, when to connect. */
  #dueAtMs = 0;

  constructor(address: Address, settings: RedisSettings, hooks: LinkHooks) {
    this.address = address;
    this.name = formatAddress(address);
    this.#settings = settings;
    this.#hooks = hooks;
    void this.#connect();
  }

  get isReady(): boolean {
    return this.isConnected && this.#silentMs < STALL_MS && !this.#isRefusingProbes;
  }

  get isInDoubt(): boolean {
    return this.#doubtMs > 0;
  }

  /** Not ready, and not merely new. */
  get isFailing(): boolean {
    return this.isConnected ? !this.isReady : this.failure !== undefined;
  }

  /** Closing it now would fail calls that are about to be answered. */
  get isInUse(): boolean {
    return !this.isFailing && (this.#owedReplies > 0 || !this.isConnected);
  }

  /** Strings come back as Buffers. Rejects with what node-redis threw: see `explain`. */
  send<T>(command: RedisArgument[]): Promise<T> {
    if (!this.isConnected) return Promise.reject(this.failure ?? new Error("not connected yet"));
    this.#checkRole(this.#client!);
    return this.#send(this.#client!, command);
  }

  explain(thrown: unknown): CacheError {
    // What was in flight is rejected with a remark on the client; the link knows the reason.
    const reason = replyCode(thrown) === undefined ? (this.failure ?? thrown) : thrown;
    return explain(reason, this.name, this.#settings.password);
  }

  /** After a pause of this process, the connection may be dead, Redis may be back, and its clock may be ahead. */
  recheck(): void {
    this.#doubtMs = RECHECK_AFTER_PAUSE_MS;
    this.#wasIdleAtPause = this.isConnected && this.#owedReplies === 0;
    if (this.isConnected) void this.#probe(this.#client!);
    else if (this.#dueAtMs !== Infinity) this.#dueAtMs = 0;
  }

  tick(now: number): void {
    const client = this.#client;
    if (this.isInDoubt) this.#doubtMs -= TICK_MS;
    if (client === undefined) {
      if (now >= this.#dueAtMs) void this.#connect();
    } else if (this.#isDemoted && this.#owedReplies === 0) {
      // After a failover, the same name leads to the new master.
      this.drop(replicaError(this.name));
    } else if (this.#owedReplies > 0 || !this.isConnected) {
      this.#silentMs += TICK_MS;
      if (this.#silentMs === STALL_MS) this.#hooks.changed();
      // A connection that sat idle through a pause is often forgotten on the way, and no call is lost with it.
      const isForgotten = this.isInDoubt && this.#wasIdleAtPause;
      const patienceMs = isForgotten ? ATTEMPT_TIMEOUT_MS : Math.max(this.#settings.timeoutMs, STALL_MS);
      if (this.#silentMs > patienceMs) this.drop(new Error(`no answer for ${this.#silentMs - TICK_MS} ms`));
    }
    if (this.isConnected && now >= this.#dueAtMs) void this.#probe(client!);
  }

  /** Gives the connection up, and makes another soon. */
  drop(reason: unknown): void {
    if (this.#client === undefined) return;
    const failure = explain(reason, this.name, this.#settings.password);
    // The end of a connection from before a pause is old news. Calls wait for the next, as for the first.
    this.#doubtMs = this.isInDoubt && this.isConnected ? this.#settings.timeoutMs : 0;
    this.#wasIdleAtPause = false;
    this.#noteFailure(failure);
    this.#disconnect(failure, nowMs() + this.#retryMs * (0.5 + Math.random() / 2));
    this.#retryMs = Math.min(2 * this.#retryMs, LAST_RETRY_MS);
    this.#hooks.changed();
  }

  close(reason = closedError()): void {
    this.#doubtMs = 0;
    this.#disconnect(reason, Infinity);
  }

  #noteFailure(failure: CacheError): void {
    if (failure.message !== this.failure?.message) {
      this.#settings.log.warn({ redis: this.name, reason: failure.message }, "no connection to Redis");
    }
    this.failure = failure;
  }

  #disconnect(failure: CacheError, retryAtMs: number): void {
    const client = this.#client;
    this.#client = undefined;
    this.isConnected = this.#isDemoted = false;
    this.failure = failure;
    this.#dueAtMs = retryAtMs;
    client?.destroy();
    // A socket that is still connecting is out of `destroy`'s reach.
    this.#abort.abort();
  }

  async #connect(): Promise<void> {
    this.#abort = new AbortController();
    const client = newClient(this.address, this.#settings, this.#abort.signal, "prepare" in this.#hooks);
    this.#client = client;
    this.#silentMs = 0;
    const fail = (reason: unknown): void => {
      if (this.#client === client) this.drop(reason);
    };
    // An error reply comes as an event only in the handshake.
    client.on("error", (thrown) => fail(explainHandshake(thrown, this.name, this.#settings.password)));
    try {
      await client.connect();
      await this.#greet(client);
      await this.#hooks.prepare?.(client, this);
    } catch (thrown) {
      return fail(thrown);
    }
    if (this.#client !== client) return;
    if (this.failure !== undefined) this.#settings.log.info({ redis: this.name }, "connected to Redis");
    this.isConnected = true;
    this.failure = undefined;
    this.#isRefusingProbes = false;
    this.#doubtMs = 0;
    this.#retryMs = FIRST_RETRY_MS;
    // A second sample of the clock soon, since the first is often taken while the process is busy.
    this.#dueAtMs = 0;
    this.#hooks.changed();
  }

  async #greet(client: Client): Promise<void> {
    const greeting = await greet((command) => this.#send(client, command), this.name, this.#settings);
    this.runId = greeting.runId;
    this.channel = greeting.channel;
    this.watchRefusal = await this.#tryWatching(client);
    this.clock = new RedisClock();
    await this.#sampleClock(client);
  }

  /** Found out in advance, because a watch that has begun has no way to fail. */
  async #tryWatching(client: Client): Promise<CacheError | undefined> {
    try {
      await Promise.all([
        this.#send(client, ["CLIENT", "TRACKING", "OFF"]),
        withRealImmediate(() => client.subscribe(this.channel, () => {})),
      ]);
      await withRealImmediate(() => client.unsubscribe(this.channel));
      return undefined;
    } catch (thrown) {
      if (replyCode(thrown) === undefined) throw thrown;
      const { message } = this.explain(thrown);
      return new CacheError("UNSUPPORTED", `a watch needs CLIENT TRACKING and SUBSCRIBE, but ${message}`);
    }
  }

  /**
   * A replica answers reads, with values that its master may have replaced. The question goes ahead of a
   * command, in the same packet, so `failure` is set by the time that the command's reply is read.
   */
  #checkRole(client: Client): void {
    if (this.#settings.cluster) return;
    const now = nowMs();
    if (now < this.#roleAskedAtMs + ROLE_TRUST_MS) return;
    this.#roleAskedAtMs = now;
    const heard = (hello: Hello): void => {
      if (this.#client !== client || this.#isDemoted || !isReplica(hello)) return;
      this.#isDemoted = true;
      this.isConnected = false;
      this.#noteFailure(replicaError(this.name));
      this.#hooks.changed();
    };
    this.#send<Hello>(client, HELLO).then(heard, () => undefined);
  }

  async #probe(client: Client): Promise<void> {
    const settlesDoubt = this.isInDoubt;
    this.#dueAtMs = Infinity;
    this.#checkRole(client);
    const isRefusing = await this.#sampleClock(client).then(
      () => false,
      () => true,
    );
    if (this.#client !== client) return;
    this.#dueAtMs = nowMs() + PROBE_INTERVAL_MS;
    this.#isRefusingProbes = isRefusing;
    if (settlesDoubt) this.#doubtMs = 0;
    this.#hooks.changed();
  }

  async #sampleClock(client: Client): Promise<void> {
    const sentAtMs = nowMs();
    const [seconds, micros] = await this.#send<[Buffer, Buffer]>(client, ["TIME"]);
    this.clock.sample(Number(String(seconds)) * 1_000 + Number(String(micros)) / 1_000, sentAtMs, nowMs());
  }

  #send<T>(client: Client, command: RedisArgument[]): Promise<T> {
    this.#owedReplies++;
    const reply = withRealImmediate(() => client.sendCommand<T>(command, AS_BYTES));
    reply.then(this.#heard, this.#heard);
    return reply;
  }

  readonly #heard = (): void => {
    this.#owedReplies--;
    this.#silentMs = 0;
  };
}
