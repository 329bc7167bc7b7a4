import { CacheServiceDefinition } from "../../../../gen/hypercache/v1/cache.js";
import { type Backend, BACKEND_METRICS, type BackendStats } from "../../../../src/backends/backend.js";
import type { ConnectionChange } from "../../../../src/cache/shared/shared-cache.js";
import { AWAKE_ENVIRONMENT, holdAwakeClock } from "../../../../src/model/awake-clock.js";
import type { Cancel } from "../../../../src/model/environment.js";
import type { CacheError } from "../../../../src/model/errors.js";
import type { Done, Operation } from "../../../../src/model/operation.js";
import type {
  ClearRequest,
  ScanPage,
  ScanRequest,
  Unsubscribe,
  WatchEvent,
} from "../../../../src/model/queries.js";
import { queueMicrotask } from "../../../../src/model/real-timers.js";
import { settleOperationShapes } from "../../../../src/model/shapes.js";
import type { Topology } from "../../../../src/model/topology.js";
import { type KeyHasher, loadKeyHasher, partitionOf } from "../../../../src/ring/partition.js";
import { fromItemMessage } from "../../../../src/rpc/codec/messages.js";
import { encodeConsistency } from "../../../../src/rpc/codec/requests.js";
import { followKeys } from "./follow-keys.js";
import { type Follower, followTopology } from "./follow-topology.js";
import { type CheckedOptions, checkOptions, type RemoteOptions } from "./options.js";
import { isTransient } from "./routing/call.js";
import { CLIENT_CLOSED, Dispatcher } from "./routing/dispatcher.js";
import type { Link } from "./routing/link.js";
import type { SubscriptionParts } from "./subscription.js";
import { watchToken } from "./token-watch.js";
import { Transport } from "./transport.js";
import { UnaryCalls } from "./unary-calls.js";

export type { RemoteOptions } from "./options.js";

settleOperationShapes();

const { methods } = CacheServiceDefinition;
/** The other statistics are of the store. */
const COUNTS_OF_CALLS = ["hits", "misses", "sets", "deletes"];

/**
 * Connects to a cluster. Resolves once one endpoint has answered and described it. Gives up when none has
 * within `timeoutMs`, and at once when all have promptly refused; that is a CacheError if `requireReady`.
 */
export async function openRemoteBackend(options: RemoteOptions): Promise<RemoteBackend> {
  const checked = checkOptions(options);
  const backend = new RemoteBackend(checked, await loadKeyHasher());
  try {
    await backend.opened;
    return backend;
  } catch (error) {
    if (!checked.requireReady) return backend.outOfReach();
    await backend.close();
    throw error;
  }
}

/** A cluster somewhere else, as a Backend. An item's value is a view of the message that brought it. */
class RemoteBackend implements Backend {
  readonly opened: Promise<void>;

  private readonly env = AWAKE_ENVIRONMENT;
  private readonly releaseClock: Cancel;
  private readonly dispatcher: Dispatcher;
  private readonly parts: SubscriptionParts;
  private readonly unary: UnaryCalls;
  private readonly followers = new Set<Follower>();
  private readonly changeListeners = new Set<() => void>();
  private readonly connectionListeners = new Set<(change: ConnectionChange) => void>();
  private readonly reported = new WeakMap<Link, ConnectionChange>();
  private readonly stopWatchingToken: Unsubscribe;
  private view: Topology | undefined = undefined;
  private settleOpening!: (error?: CacheError) => void;
  private isClosed = false;

  constructor(
    private readonly options: CheckedOptions,
    private readonly hasher: KeyHasher,
  ) {
    const { env } = this;
    const transport = new Transport(options);
    const onLinkChange = (link: Link): void => this.onLinkChange(link);
    const onOutage = (): void => this.onRoutesChange();
    this.releaseClock = holdAwakeClock();
    const dispatcher = new Dispatcher({
      ...options,
      env,
      hasher,
      dial: transport.dial,
      onLinkChange,
      onOutage,
    });
    this.dispatcher = dispatcher;
    this.parts = { env, dispatcher, transport };
    this.unary = new UnaryCalls(this.parts, options.timeoutMs, options.endpoints);
    this.stopWatchingToken = watchToken(options.token, () => dispatcher.renewConnections());

    this.opened = new Promise((resolve, reject) => {
      const cancel = env.after(options.timeoutMs, () => reject(dispatcher.unreachable()));
      this.settleOpening = (error) => {
        cancel();
        if (error === undefined) resolve();
        else reject(error);
      };
    });
    const onError = (error: CacheError): void => void (isTransient(error) || this.settleOpening(error));
    this.followers.add(followTopology(this.parts, (topology) => this.onTopology(topology), onError));
  }

  /** Opening has given up, so calls need not wait to find that out again. */
  outOfReach(): this {
    this.dispatcher.outages.onCutOff(this.env.now() - this.options.timeoutMs);
    return this;
  }

  /** The operation must be valid, and must not change until `done`. */
  execute(op: Operation, done: Done): void {
    this.dispatcher.execute(op, done);
  }

  async scan(request: ScanRequest): Promise<ScanPage> {
    const message = { ...request, consistency: encodeConsistency(request.consistency) };
    const { items, nextCursor } = await this.unary.call(
      methods.scan,
      message,
      "not-applied",
      request.consistency,
    );
    return { items: items.map(fromItemMessage), nextCursor };
  }

  async clear({ prefix, consistency }: ClearRequest): Promise<void> {
    const scope = prefix === "" ? { all: true } : { prefix };
    await this.unary.call(
      methods.clear,
      { ...scope, consistency: encodeConsistency(consistency) },
      "unknown",
      consistency,
    );
  }

  /** The sum over the nodes that can be reached, so `entries` and `bytes` count copies. */
  async stats(): Promise<BackendStats> {
    const alive = this.view?.members.filter(({ state }) => state === "alive").map(({ id }) => id) ?? [];
    const answers = await this.unary.readEach(methods.getStats, {}, alive);
    // Nodes that own no keys all describe the one store behind them.
    const sharesStore = this.view?.partitions.length === 0;
    const totals = Object.keys(BACKEND_METRICS).map((name) => {
      const values = answers.map(({ statistics }) => statistics.find((s) => s.name === name)?.value ?? 0);
      return [
        name,
        sharesStore && !COUNTS_OF_CALLS.includes(name) ? values[0] : values.reduce((a, b) => a + b),
      ];
    });
    return Object.fromEntries(totals) as BackendStats;
  }

  /** Moves to another node by itself. A refusal, such as FORBIDDEN, ends the watch and goes to `onError`. */
  watch(
    prefix: string,
    listener: (event: WatchEvent) => void,
    onError?: (error: CacheError) => void,
  ): Unsubscribe {
    if (this.isClosed) throw CLIENT_CLOSED;
    const follower = followKeys(this.parts, prefix, listener, (error) => {
      this.followers.delete(follower);
      onError?.(error);
    });
    this.followers.add(follower);
    follower.review();
    return () => {
      this.followers.delete(follower);
      follower.close();
    };
  }

  now(): number {
    return this.env.now();
  }

  owners(key: string): string[] {
    const { partitions, members } = this.topology();
    return (partitions.at(partitionOf(this.hasher(key))) ?? []).map((owner) => members[owner].id);
  }

  topology(): Topology {
    if (this.view === undefined) throw this.dispatcher.unreachable();
    return this.view;
  }

  isReady(): boolean {
    return this.view !== undefined && this.dispatcher.hasRoute() && !this.dispatcher.outages.isTotal;
  }

  onChange(listener: () => void): Unsubscribe {
    this.changeListeners.add(listener);
    return () => void this.changeListeners.delete(listener);
  }

  /** Called when the connection to a node comes up or goes down, but not for each failed redial. */
  onConnectionChange(listener: (change: ConnectionChange) => void): Unsubscribe {
    this.connectionListeners.add(listener);
    return () => void this.connectionListeners.delete(listener);
  }

  /** Calls that are still pending fail with CLOSED. */
  close(): Promise<void> {
    if (!this.isClosed) this.releaseClock();
    this.isClosed = true;
    this.settleOpening(CLIENT_CLOSED);
    this.stopWatchingToken();
    for (const follower of this.followers) follower.close();
    this.followers.clear();
    this.unary.close();
    this.dispatcher.close();
    return Promise.resolve();
  }

  private onTopology(topology: Topology): void {
    this.view = topology;
    this.dispatcher.setTopology(this.options.directRouting ? topology : withoutAddresses(topology));
    this.settleOpening();
    this.onRoutesChange();
  }

  private onLinkChange(link: Link): void {
    if (this.view === undefined && this.dispatcher.isCutOff())
      this.settleOpening(this.dispatcher.unreachable());
    this.onRoutesChange();
    const last = this.reported.get(link);
    const change: ConnectionChange = {
      address: link.address,
      node: link.connection?.node ?? last?.node ?? "",
      state: link.connection === undefined ? "down" : "up",
      error: link.error,
    };
    if (change.state === last?.state) return;
    this.reported.set(link, change);
    // In a microtask of its own, so that a listener that throws or closes the client finds nothing half done.
    for (const listener of this.connectionListeners) queueMicrotask(() => listener(change));
  }

  private onRoutesChange(): void {
    for (const follower of this.followers) follower.review();
    this.unary.review();
    for (const listener of this.changeListeners) queueMicrotask(listener);
  }
}

/** The dispatcher dials no member that has no address. */
function withoutAddresses(topology: Topology): Topology {
  return { ...topology, members: topology.members.map((member) => ({ ...member, address: "" })) };
}
