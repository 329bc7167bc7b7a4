import { EventEmitter } from "node:events";
import type { BackendStats } from "../../backends/backend.js";
import type { CacheError } from "../../model/errors.js";
import type { Result } from "../../model/operation.js";
import { checkNames } from "../../model/option-checks.js";
import type { Unsubscribe, WatchEvent } from "../../model/queries.js";
import { queueMicrotask } from "../../model/real-timers.js";
import type { Topology } from "../../model/topology.js";
import { keyError, parseClearRequest, prefixError, throwIf } from "../../model/validate.js";
import {
  type BatchEntry,
  prepareEntries,
  prepareKeys,
  runBatch,
  settleBatch,
  type Settled,
} from "./batch.js";
import { type CacheItem, decodeItem, toCacheItem } from "./cache-item.js";
import {
  CALL_OPTIONS,
  type CallOptions,
  checkWaitOptions,
  type DeleteOptions,
  type ExpiryOptions,
  type SetOptions,
} from "./call-options.js";
import { increment } from "./counters.js";
import type { Dispatcher, Reader } from "./dispatcher.js";
import type { ErrorHook } from "./lease-calls.js";
import { listItems, type SharedListOptions } from "./listing.js";
import type { NearCache, NearCacheStats } from "./near-cache.js";
import { SCAN_OPTIONS, type ScanOptions, scanPages } from "./scanning.js";
import type { Storable } from "./serializer.js";
import { type LoadOptions, SharedLoads } from "./shared-loads.js";
import { type WatchOptions, WatchStream } from "./watch-stream.js";

/** `unavailable` is no reason to reopen: the cache keeps trying by itself. */
export type ConnectionState = "ready" | "unavailable" | "closed";

/** Clearing everything must be asked for by name, so that an empty variable cannot do it. */
export type ClearOptions = CallOptions & ({ prefix: string } | { all: true });

/** A remote cache's link to one node came up or went down. */
export interface ConnectionChange {
  address: string;
  /** The node's id; empty if it has never answered. */
  node: string;
  state: "up" | "down";
  /** Why it is down. */
  error: CacheError | undefined;
}

export interface SharedCacheStats extends BackendStats {
  /** Present when there is a near cache. What it answers is not among the backend's `hits`. */
  nearCache?: NearCacheStats;
}

const readApplied: Reader<boolean> = (result) => result.applied;

/**
 * The asynchronous cache that `connect`, `openCache` and `startNode` return, whatever is behind it.
 * A miss is `undefined`; every failure is a rejection with a CacheError. Values are copied on the way
 * in and on the way out, so callers may change theirs freely.
 */
export class SharedCache<V = Buffer> extends EventEmitter<{
  state: [state: ConnectionState];
  connection: [change: ConnectionChange];
}> {
  readonly #dispatcher: Dispatcher<V>;
  readonly #loads: SharedLoads<V>;
  readonly #near: NearCache | undefined;
  readonly #watches = new Set<WatchStream>();
  readonly #readValue: Reader<V | undefined>;
  readonly #readItem: Reader<CacheItem<V> | undefined>;
  readonly #stopListening: Unsubscribe;
  #state: ConnectionState;
  #closing: Promise<void> | undefined;

  constructor(dispatcher: Dispatcher<V>, near: NearCache | undefined, onError: ErrorHook) {
    super();
    const { backend, serializer } = dispatcher;
    this.#dispatcher = dispatcher;
    this.#near = near;
    this.#loads = new SharedLoads(dispatcher, onError);
    this.#readValue = ({ item }: Result) => item && decodeItem(serializer, item);
    this.#readItem = ({ item }: Result) => item && toCacheItem(serializer, item);
    const follow = (): void => this.#enter(backend.isReady() ? "ready" : "unavailable");
    this.#stopListening = backend.onChange(follow);
    this.#state = backend.isReady() ? "ready" : "unavailable";
  }

  /** Each change is also a `state` event. */
  get state(): ConnectionState {
    return this.#state;
  }

  get(key: string, options?: CallOptions): Promise<V | undefined> {
    return this.#dispatcher.call("get", key, undefined, options, this.#readValue);
  }

  getItem(key: string, options?: CallOptions): Promise<CacheItem<V> | undefined> {
    return this.#dispatcher.call("get", key, undefined, options, this.#readItem);
  }

  /** Whether the key is there, without fetching its value. */
  async has(key: string, options?: CallOptions): Promise<boolean> {
    const op = this.#dispatcher.prepare("get", key, undefined, options);
    op.metadataOnly = true;
    return (await this.#dispatcher.send(op, options)).item !== undefined;
  }

  /** False only when `ifAbsent` or `ifVersion` did not hold. */
  set(key: string, value: Storable<V>, options?: SetOptions): Promise<boolean> {
    return this.#dispatcher.call("set", key, value, options, readApplied);
  }

  /** False only when `ifVersion` did not hold. It does not say whether the key was there. */
  delete(key: string, options?: DeleteOptions): Promise<boolean> {
    return this.#dispatcher.call("delete", key, undefined, options, readApplied);
  }

  /** The value that is there, which is `value` if there was none. */
  getOrSet(key: string, value: Storable<V>, options?: ExpiryOptions): Promise<V> {
    return this.#dispatcher.call("getOrSet", key, value, options, this.#readValue as Reader<V>);
  }

  /** The new number. An absent key counts from 0, and only then does `ttlMs` apply. */
  increment(key: string, delta = 1, options?: ExpiryOptions): Promise<number> {
    return increment(this.#dispatcher, key, delta, options);
  }

  /** Gives the key a new TTL, where 0 is the default. False if the key is not there. */
  touch(key: string, ttlMs: number, options?: CallOptions): Promise<boolean> {
    return this.#dispatcher.call("touch", key, ttlMs, options, readApplied);
  }

  /** In the order of `keys`. If any key fails, the call does. */
  async getMany(keys: Iterable<string>, options?: CallOptions): Promise<(V | undefined)[]> {
    const ops = prepareKeys(this.#dispatcher, "get", keys, options);
    return runBatch(this.#dispatcher, ops, options, this.#readValue);
  }

  /** Not atomic: after a failure with an `unknown` outcome, any of the entries may be stored. */
  async setMany(
    entries: Iterable<BatchEntry<Storable<V>>>,
    options?: Omit<SetOptions, "ifVersion">,
  ): Promise<boolean[]> {
    const ops = prepareEntries(this.#dispatcher, entries, options);
    return runBatch(this.#dispatcher, ops, options, readApplied);
  }

  async deleteMany(keys: Iterable<string>, options?: CallOptions): Promise<boolean[]> {
    const ops = prepareKeys(this.#dispatcher, "delete", keys, options);
    return runBatch(this.#dispatcher, ops, options, readApplied);
  }

  /** As `getMany`, but a key that fails costs only its own result. Bad input still refuses the whole call. */
  async getManySettled(keys: Iterable<string>, options?: CallOptions): Promise<Settled<V | undefined>[]> {
    const ops = prepareKeys(this.#dispatcher, "get", keys, options);
    return settleBatch(this.#dispatcher, ops, options, this.#readValue);
  }

  /** As `setMany`, but every entry is tried, and each failure has its own outcome. */
  async setManySettled(
    entries: Iterable<BatchEntry<Storable<V>>>,
    options?: Omit<SetOptions, "ifVersion">,
  ): Promise<Settled<boolean>[]> {
    const ops = prepareEntries(this.#dispatcher, entries, options);
    return settleBatch(this.#dispatcher, ops, options, readApplied);
  }

  async deleteManySettled(keys: Iterable<string>, options?: CallOptions): Promise<Settled<boolean>[]> {
    const ops = prepareKeys(this.#dispatcher, "delete", keys, options);
    return settleBatch(this.#dispatcher, ops, options, readApplied);
  }

  /**
   * The cached value, or else what `load` returns, which is then cached unless it is `undefined` or
   * the key was written meanwhile. Concurrent callers share one load, across processes too. When the
   * cache is out of reach, full, or holds something unreadable, the loader still runs and `onError` hears why.
   */
  getOrLoad(
    key: string,
    load: (key: string) => Storable<V> | PromiseLike<Storable<V>>,
    options?: LoadOptions,
  ): Promise<V>;
  getOrLoad(
    key: string,
    load: (key: string) => Storable<V> | undefined | PromiseLike<Storable<V> | undefined>,
    options?: LoadOptions,
  ): Promise<V | undefined>;
  getOrLoad(
    key: string,
    load: (key: string) => Storable<V> | undefined | PromiseLike<Storable<V> | undefined>,
    options: LoadOptions = {},
  ): Promise<V | undefined> {
    return this.#loads.getOrLoad(key, load, options);
  }

  /** Keys in no particular order. One that is there throughout the scan is yielded. */
  async *scan(options: ScanOptions = {}): AsyncGenerator<string, void> {
    checkNames("scan option", options, SCAN_OPTIONS);
    for await (const page of scanPages(this.#dispatcher, options, false)) {
      for (const item of page) yield item.key;
    }
  }

  async *scanItems(options: ScanOptions = {}): AsyncGenerator<CacheItem<V>, void> {
    checkNames("scanItems option", options, SCAN_OPTIONS);
    for await (const page of scanPages(this.#dispatcher, options, true)) {
      for (const item of page) yield toCacheItem(this.#dispatcher.serializer, item);
    }
  }

  /** The first `limit` entries in the given order. It reads all that `prefix` and `match` cover. */
  list(options: SharedListOptions<V> = {}): Promise<CacheItem<V>[]> {
    return listItems(this.#dispatcher, options);
  }

  async clear(options: ClearOptions): Promise<void> {
    const given = options ?? {};
    checkNames("clear option", given, ["prefix", "all", ...CALL_OPTIONS]);
    const request = parseClearRequest(given);
    await this.#dispatcher.query(given, "unknown", () => this.#dispatcher.backend.clear(request));
  }

  /**
   * Changes under a prefix. The first event is a `reset`, once the watch is live; a later one means
   * that events were lost. It ends with the loop that reads it, its signal, or `close`.
   */
  watch(options: WatchOptions = {}): AsyncIterableIterator<WatchEvent> {
    checkNames("watch option", options, ["prefix", "heartbeats", "signal"]);
    checkWaitOptions(options);
    throwIf(prefixError(options.prefix ?? ""));
    this.#dispatcher.checkOpen(options.signal);
    const stream: WatchStream = new WatchStream(this.#dispatcher.backend, options, () =>
      this.#watches.delete(stream),
    );
    this.#watches.add(stream);
    return stream;
  }

  /** The ids of the nodes that hold a key, the preferred one first; empty where keys have no owners. */
  owners(key: string): Promise<string[]> {
    return this.#dispatcher.query({}, "not-applied", () => {
      throwIf(keyError(key));
      return Promise.resolve([...this.#dispatcher.backend.owners(key)]);
    });
  }

  topology(): Promise<Topology> {
    return this.#dispatcher.query({}, "not-applied", () =>
      Promise.resolve(structuredClone(this.#dispatcher.backend.topology())),
    );
  }

  async stats(options: Omit<CallOptions, "consistency"> = {}): Promise<SharedCacheStats> {
    checkNames("stats option", options, ["timeoutMs", "signal"]);
    const stats = await this.#dispatcher.query(options, "not-applied", () =>
      this.#dispatcher.backend.stats(),
    );
    return this.#near === undefined ? stats : { ...stats, nearCache: this.#near.stats() };
  }

  /**
   * Refuses new calls, ends watches, gives up the leases of running loaders, and waits for the calls in
   * flight. Calling it again is harmless.
   */
  close(): Promise<void> {
    if (this.#closing === undefined) {
      this.#stopListening();
      for (const watch of this.#watches) void watch.return();
      this.#loads.close();
      this.#closing = this.#dispatcher.close();
      this.#enter("closed");
    }
    return this.#closing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #enter(state: ConnectionState): void {
    if (state === this.#state) return;
    this.#state = state;
    // Later, so that a listener that throws or calls back in cannot upset the backend.
    queueMicrotask(() => this.emit("state", state));
  }
}
