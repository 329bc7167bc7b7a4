import { awakeNow, holdAwakeClock } from "../../model/awake-clock.js";
import { CacheError } from "../../model/errors.js";
import { zeroValues } from "../../model/metrics.js";
import {
  failedResult,
  type Consistency,
  type Done,
  type Operation,
  type Result,
} from "../../model/operation.js";
import type { ClearRequest, ScanPage, ScanRequest, Unsubscribe, WatchEvent } from "../../model/queries.js";
import { clearInterval, setImmediate, setInterval } from "../../model/real-timers.js";
import type { Topology } from "../../model/topology.js";
import { throwIf } from "../../model/validate.js";
import { BACKEND_METRICS, type Backend, type BackendStats } from "../backend.js";
import { takeCensus, type Census } from "./census.js";
import { nowMs } from "./clock.js";
import { actionOf } from "./codec.js";
import { Dispatcher } from "./dispatcher.js";
import { closedError } from "./errors.js";
import { TICK_MS } from "./link.js";
import { resolveOptions, type RedisOptions, type RedisSettings } from "./options.js";
import { clearPrefix, scanPage } from "./scan.js";
import { Servers } from "./servers.js";
import { Waits } from "./waits.js";
import type { Reach } from "./walk.js";
import { Watches } from "./watches.js";

/** Past this, a get that finds the lease taken is told so at once. */
const MAX_LEASE_WAITERS = 10_000;
/** Opening takes several round trips, which a timeout that suits one call may not allow. */
const MIN_OPEN_TIMEOUT_MS = 5_000;

/**
 * Entries in Redis or Redis Cluster. The backend itself holds none, so any number can share them.
 *
 * A pause of this process extends the deadlines of `local` callers, who were paused too. Never those of `remote`
 * ones, who may have tried again elsewhere meanwhile.
 */
export async function openRedisBackend(
  options: RedisOptions,
  callers: "local" | "remote" = "local",
): Promise<Backend> {
  const settings = resolveOptions(options);
  const backend = new RedisBackend(settings, callers === "local");
  const failure = await backend.firstContact();
  if (failure === undefined || !settings.requireReady) return backend;
  await backend.close();
  throw failure;
}

class RedisBackend implements Backend {
  readonly #settings: RedisSettings;
  readonly #servers: Servers;
  readonly #dispatcher: Dispatcher;
  readonly #waits: Waits;
  readonly #watches: Watches;
  readonly #reach: Reach;
  readonly #timer: NodeJS.Timeout;
  readonly #releaseClock = holdAwakeClock();
  readonly #listeners = new Set<() => void>();
  readonly #counts = zeroValues(BACKEND_METRICS);
  /** Each asks Redis again at the next tick. They wait outside their key's lane, which the fill needs. */
  readonly #leaseWaiters: (() => void)[] = [];
  #lastCensus: Promise<unknown> = Promise.resolve();
  #nextCensus: Promise<Census> | undefined;
  #wasReady = false;
  #closing: Promise<void> | undefined;

  constructor(settings: RedisSettings, excusesPauses: boolean) {
    this.#settings = settings;
    this.#servers = new Servers(settings, () => this.#noticeChange());
    this.#dispatcher = new Dispatcher(settings, this.#servers, excusesPauses);
    this.#waits = new Waits(settings.timeoutMs);
    this.#watches = new Watches(settings, this.#servers);
    this.#reach = { settings, servers: this.#servers, waits: this.#waits };
    // Node runs timers before it reads sockets, and the replies that wait there must go first.
    this.#timer = setInterval(() => setImmediate(() => this.#tick()), TICK_MS);
  }

  /** Waits until it is ready, or returns why it is not. */
  async firstContact(): Promise<CacheError | undefined> {
    const servers = this.#servers;
    const deadlineMs = awakeNow() + Math.max(this.#settings.timeoutMs, MIN_OPEN_TIMEOUT_MS);
    while (!servers.isReady && servers.failure === undefined) {
      if (awakeNow() > deadlineMs) return new CacheError("UNAVAILABLE", "Redis did not answer in time");
      await this.#waits.pause(Infinity);
    }
    return servers.failure;
  }

  execute(op: Operation, done: Done): void {
    const refusal = this.#refusal(op.consistency) ?? (op.pinned ? pinnedError() : undefined);
    if (refusal !== undefined) return done(op, failedResult(this.#settings.nodeId, refusal));
    const deadlineMs = op.deadlineMs || nowMs() + this.#settings.timeoutMs;
    if (op.kind === "get" && op.leaseMs > 0) this.#getOrLease(op, deadlineMs, done);
    else this.#dispatcher.submit(op, actionOf(op), deadlineMs, (_, result) => this.#finish(op, result, done));
  }

  async scan(request: ScanRequest): Promise<ScanPage> {
    throwIf(this.#refusal(request.consistency));
    this.#servers.noticePause();
    return scanPage(this.#reach, this.#dispatcher, request);
  }

  async clear(request: ClearRequest): Promise<void> {
    throwIf(this.#refusal(request.consistency));
    this.#servers.noticePause();
    return clearPrefix(this.#reach, this.#dispatcher, request.prefix);
  }

  watch(prefix: string, listener: (event: WatchEvent) => void): Unsubscribe {
    throwIf(this.#refusal(undefined));
    return this.#watches.add(prefix, listener);
  }

  now(): number {
    return nowMs();
  }

  owners(): string[] {
    return [];
  }

  topology(): Topology {
    const { nodeId, prefix, cluster } = this.#settings;
    const phase = this.isReady() ? "ready" : "joining";
    return {
      cluster: prefix,
      node: nodeId,
      generation: cluster ? "redis-cluster" : "redis",
      epoch: 0,
      replication: 0,
      virtualNodes: 0,
      members: [
        { id: nodeId, address: "", peerAddress: "", zone: "", state: "alive", phase, incarnation: 0 },
      ],
      partitions: [],
    };
  }

  isReady(): boolean {
    return this.#closing === undefined && this.#servers.isReady;
  }

  onChange(listener: () => void): Unsubscribe {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  /** One census runs at a time, and all who ask meanwhile share the next. */
  async stats(): Promise<BackendStats> {
    throwIf(this.#refusal(undefined));
    this.#servers.noticePause();
    const census = (this.#nextCensus ??= this.#lastCensus.then(() => {
      this.#nextCensus = undefined;
      return takeCensus(this.#reach);
    }));
    this.#lastCensus = census.catch(() => undefined);
    const counted = await census;
    return { ...this.#counts, ...counted };
  }

  close(): Promise<void> {
    this.#closing ??= this.#close();
    this.#noticeChange();
    return this.#closing;
  }

  /** What was taken is given until its deadline, or the timeout, to finish. */
  async #close(): Promise<void> {
    this.#watches.close();
    await this.#waits.until(() => this.#dispatcher.isIdle).catch(() => undefined);
    clearInterval(this.#timer);
    this.#releaseClock();
    for (const retry of this.#leaseWaiters.splice(0)) retry();
    this.#dispatcher.close();
    this.#waits.close();
    this.#servers.close();
  }

  #getOrLease(op: Operation, deadlineMs: number, done: Done): void {
    const giveUpAtMs = (nowMs() + deadlineMs) / 2;
    const ask = (): void => this.#dispatcher.submit(op, actionOf(op), deadlineMs, answered);
    const answered = (_: Operation, result: Result): void => {
      const finish = (): void => this.#finish(op, result, done);
      const isTaken = result.error === undefined && result.item === undefined && result.lease === 0;
      if (!isTaken || this.#leaseWaiters.length >= MAX_LEASE_WAITERS) return finish();
      this.#leaseWaiters.push(() =>
        this.#closing !== undefined || nowMs() >= giveUpAtMs ? finish() : ask(),
      );
    };
    ask();
  }

  #finish(op: Operation, result: Result, done: Done): void {
    const counts = this.#counts;
    if (op.kind === "delete") {
      if (result.applied && op.lease === 0) counts.deletes++;
    } else if (result.applied) {
      if (op.kind !== "touch") counts.sets++;
    } else if (result.item !== undefined) {
      counts.hits++;
    } else if (op.kind === "get" && result.error === undefined) {
      counts.misses++;
    }
    done(op, result);
  }

  #refusal(consistency: Consistency | undefined): CacheError | undefined {
    if (this.#closing !== undefined) return closedError();
    if (consistency !== "all") return undefined;
    return new CacheError("UNSUPPORTED", "Redis copies to its replicas later, so it has no consistency all");
  }

  #tick(): void {
    const now = nowMs();
    this.#servers.tick(now);
    this.#dispatcher.tick(now);
    this.#waits.tick();
    this.#watches.tick(now);
    for (const retry of this.#leaseWaiters.splice(0)) retry();
  }

  #noticeChange(): void {
    if (this.isReady() === this.#wasReady) return;
    this.#wasReady = !this.#wasReady;
    for (const listener of [...this.#listeners]) listener();
  }
}

function pinnedError(): CacheError {
  return new CacheError("UNSUPPORTED", "Redis cannot pin an entry; its maxmemory-policy decides what stays");
}
