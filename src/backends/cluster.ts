import type { PolicyFactory } from "../eviction/policy.js";
import type { Destination } from "../membership/postbox.js";
import type { Environment, Log } from "../model/environment.js";
import { CacheError } from "../model/errors.js";
import { zeroValues } from "../model/metrics.js";
import { failedResult, type Done, type Operation } from "../model/operation.js";
import type { ClearRequest, ScanPage, ScanRequest, Unsubscribe, WatchEvent } from "../model/queries.js";
import type { Topology } from "../model/topology.js";
import { drain, leave } from "../replication/departure.js";
import { Engine } from "../replication/engine.js";
import { CLUSTER_METRICS, type Counters } from "../replication/metrics.js";
import type { ClusterOptions } from "../replication/options.js";
import { scan } from "../replication/scan.js";
import type { PeerHandler, Transport } from "../replication/transport.js";
import { Watches } from "../replication/watches.js";
import { partitionOf, type KeyHasher } from "../ring/partition.js";
import { Planner } from "../ring/planner.js";
import { Store } from "../store/store.js";
import type { Backend, BackendStats } from "./backend.js";
import type { ClusterAdmin } from "./cluster-admin.js";
import { settleClusterShapes } from "./cluster-shapes.js";
import { EngineAdmin } from "./engine-admin.js";
import { describeTopology, topologyFingerprint } from "./engine-topology.js";

settleClusterShapes();

/** Hashing a longer key twice costs more than its cache misses. */
const MAX_PREFETCHED_KEY_LENGTH = 64;

export interface ClusterParts {
  env: Environment;
  transport: Transport;
  hasher: KeyHasher;
  policy: PolicyFactory;
  log: Log;
  /** The node can never be a member as it is set up, and has stopped. */
  onFatal(error: CacheError): void;
  planner?: Planner;
}

/** Our own replicated memory, on one node or many. It lasts through the lives of its Engine. */
export class ClusterBackend implements Backend {
  readonly peers: PeerHandler;
  readonly admin: ClusterAdmin;
  private readonly options: ClusterOptions;
  private readonly parts: ClusterParts;
  private readonly planner: Planner;
  private readonly store: Store;
  private readonly counters: Counters = {
    ...zeroValues(CLUSTER_METRICS),
    hits: 0,
    misses: 0,
    sets: 0,
    deletes: 0,
  };
  private readonly watches: Watches;
  private readonly listeners = new Set<() => void>();
  private readonly prefetchHashes = new Uint32Array(256);
  private engine: Engine;
  private fingerprint = "";
  private draining: Promise<void> | undefined;
  /** Set once the node takes no more requests. */
  private refusal: CacheError | undefined;

  constructor(options: ClusterOptions, parts: ClusterParts) {
    this.options = options;
    this.parts = parts;
    this.planner = parts.planner ?? new Planner(parts.hasher);
    const { maxBytes, capacity } = options;
    const random = (): number => parts.env.random();
    const now = (): number => this.engine?.context.clock.now() ?? 0;
    this.store = new Store({ maxBytes, capacity, policy: parts.policy, now, random });
    this.engine = this.newEngine([]);
    this.watches = new Watches(this.engine.context);
    this.peers = {
      onRequest: (method, message, respond) => this.engine.dispatch.onRequest(method, message, respond),
      onReply: (method, message) => this.engine.dispatch.onReply(method, message),
      onDisconnect: (address, lane) => this.engine.dispatch.onDisconnect(address, lane),
    };
    this.admin = new EngineAdmin({
      engine: () => this.engine,
      drain: () => this.drain(),
      leave: () => leave(this.engine, () => this.draining !== undefined).then(() => this.drain()),
      remove: (id, force) => this.remove(id, force),
    });
  }

  /** Call it once peers can reach this node. With no seeds, the node is ready on return. */
  start(): void {
    this.engine.start();
  }

  execute(op: Operation, done: Done): void {
    if (this.refusal === undefined) this.engine.router.route(op, done, 0);
    else done(op, failedResult(this.options.nodeId, this.refusal));
  }

  /** Says that these operations come next. It changes nothing but their speed. */
  readonly prefetch = (ops: readonly Operation[]): void => {
    const { hasher } = this.parts;
    const { prefetchHashes: hashes } = this;
    let count = 0;
    let forWrites = false;
    for (const { key, kind } of ops) {
      if (key.length <= MAX_PREFETCHED_KEY_LENGTH && count < hashes.length) hashes[count++] = hasher(key);
      forWrites ||= kind !== "get";
    }
    this.store.prefetch(hashes, count, forWrites);
  };

  async scan(request: ScanRequest): Promise<ScanPage> {
    if (this.refusal) throw this.refusal;
    return scan(this.engine.context, this.engine.router, request);
  }

  async clear(request: ClearRequest): Promise<void> {
    if (this.refusal) throw this.refusal;
    return this.engine.clearing.clear(request);
  }

  watch(
    prefix: string,
    listener: (event: WatchEvent) => void,
    onError?: (error: CacheError) => void,
  ): Unsubscribe {
    if (this.refusal) throw this.refusal;
    return this.watches.add(prefix, listener, onError);
  }

  now(): number {
    return this.engine.context.clock.now();
  }

  owners(key: string): string[] {
    const { ownership, hasher } = this.engine.context;
    return ownership.groups.length === 0 ? [] : [...ownership.of(partitionOf(hasher(key))).group.current];
  }

  topology(): Topology {
    return describeTopology(this.engine);
  }

  isReady(): boolean {
    return this.engine.router.serving;
  }

  onChange(listener: () => void): Unsubscribe {
    const own = (): void => listener();
    this.listeners.add(own);
    return () => void this.listeners.delete(own);
  }

  stats(): Promise<BackendStats> {
    const { hits, misses, sets, deletes } = this.counters;
    const { evictions, expirations, entries, bytes, maxBytes, capacity } = this.store.stats();
    return Promise.resolve({
      hits,
      misses,
      sets,
      deletes,
      evictions,
      expirations,
      entries,
      bytes,
      maxBytes,
      capacity,
    });
  }

  /** Stops at once, without a goodbye. */
  close(): Promise<void> {
    this.stop(new CacheError("CLOSED", "this node has been closed"));
    return Promise.resolve();
  }

  private stop(refusal: CacheError): void {
    this.refusal = refusal;
    this.engine.close();
    this.watches.close(refusal);
    this.notify();
  }

  private drain(): Promise<void> {
    this.draining ??= drain(this.engine).then(() => {
      if (this.refusal === undefined)
        this.stop(new CacheError("DRAINING", "this node has drained; use another"));
    });
    return this.draining;
  }

  private async remove(id: string, force: boolean): Promise<void> {
    const { engine } = this;
    const isDecided = await engine.membership.remove(id, force).catch((error: unknown) => {
      if (engine === this.engine) throw error;
    });
    // A life that has ended meanwhile hands the removal on to the next.
    if (engine !== this.engine) return this.remove(id, force);
    if (isDecided) return;
    const { layout, roster } = engine.context.view;
    if (layout !== undefined) this.startOver("its cluster was given up by force", roster.others());
    this.engine.membership.bootstrap.foundAlone();
  }

  private newEngine(contacts: Destination[]): Engine {
    const { env, transport, hasher, log } = this.parts;
    const { planner, store, counters } = this;
    return new Engine(this.options, {
      ...{ env, transport, hasher, log, planner, store, counters, contacts },
      onChange: () => this.notify(),
      onLinksChange: () => this.watches.reopen(),
      onOutcast: (reason, others) => this.startOver(reason, others),
      onFatal: (error) => {
        this.stop(new CacheError("UNAVAILABLE", error.message));
        this.parts.onFatal(error);
      },
    });
  }

  private startOver(reason: string, contacts: Destination[]): void {
    this.engine.close();
    if (this.draining !== undefined) return;
    this.parts.log.warn({ reason }, "emptying this node to join again");
    this.counters.rejoins++;
    this.store.reset();
    this.engine = this.newEngine(contacts);
    this.watches.moveTo(this.engine.context);
    this.engine.start();
    this.notify();
  }

  private notify(): void {
    const fingerprint = topologyFingerprint(this.engine);
    if (fingerprint === this.fingerprint) return;
    this.fingerprint = fingerprint;
    for (const listener of [...this.listeners]) listener();
  }
}
