import { performance } from "node:perf_hooks";
import type { Backend } from "../../backends/backend.js";
import { badRequest } from "../../model/errors.js";
import { MIB } from "../../model/limits.js";
import { type Done, type Item, newResult, type Operation, type Result } from "../../model/operation.js";
import { WATCH_HEARTBEAT_MS, type WatchEvent } from "../../model/queries.js";
import { prefixError, throwIf } from "../../model/validate.js";
import { Cache } from "../local/cache.js";
import { checkCount, checkNames, checkWaitMs } from "../../model/option-checks.js";
import { wrapBackend } from "../middleware/middleware.js";
import type { ErrorHook } from "./lease-calls.js";

export interface NearCacheOptions {
  /** In entries; 0 is no limit. The default is 10,000. */
  capacity?: number;
  /** 0 is no limit, but one of the two must be set. The default is 64 MiB. */
  maxBytes?: number;
  /** Only keys under it are kept, and only their changes are sent to this process. */
  prefix?: string;
  /** The longest that a changed value is still served after the watch has failed. The default is 3 s. */
  maxStaleMs?: number;
  /** The longest that any copy is served, whatever the watch says. The default is 60 s. */
  ttlMs?: number;
}

export interface NearCacheStats {
  hits: number;
  misses: number;
  /** Times that it emptied itself. */
  resets: number;
  entries: number;
  bytes: number;
  /** Whether the watch is healthy. While it is not, every read goes to the backend. */
  live: boolean;
}

type NearCacheSettings = Required<NearCacheOptions>;

/** A heartbeat vouches for the changes made up to this long before it was sent. */
const HEARTBEAT_LAG_MS = 750;
/** Each of the two silences must leave room for the time between heartbeats. */
const MIN_STALE_MS = HEARTBEAT_LAG_MS + 2 * WATCH_HEARTBEAT_MS;
const COPY_OVERHEAD_BYTES = 400;

export function resolveNearCacheOptions(options: true | NearCacheOptions): NearCacheSettings {
  const given = options === true ? {} : options;
  checkNames("nearCache option", given, ["capacity", "maxBytes", "prefix", "maxStaleMs", "ttlMs"]);
  const settings = {
    capacity: checkCount("nearCache.capacity", given.capacity ?? 10_000),
    maxBytes: checkCount("nearCache.maxBytes", given.maxBytes ?? 64 * MIB),
    prefix: given.prefix ?? "",
    maxStaleMs: checkWaitMs("nearCache.maxStaleMs", given.maxStaleMs ?? 3_000),
    ttlMs: checkWaitMs("nearCache.ttlMs", given.ttlMs ?? 60_000),
  };
  throwIf(prefixError(settings.prefix));
  if (settings.capacity + settings.maxBytes === 0) throw badRequest("nearCache needs a capacity or maxBytes");
  if (settings.maxStaleMs < MIN_STALE_MS)
    throw badRequest(`nearCache.maxStaleMs must be ${MIN_STALE_MS} or more`);
  return settings;
}

interface Copy {
  item: Item;
  /** When it was asked for. Lifetimes count from here, so the time on the wire cannot stretch them. */
  askedAtMs: number;
  endMs: number;
}

/**
 * Copies of recent hits, kept right by a watch. It holds bytes, which are decoded for each caller.
 *
 * Three spans make up `maxStaleMs`. The last heartbeat may have been sent a little after the watch
 * failed. It may then have waited in a socket while this process was paused, for less than the longest
 * silence that is tolerated. And it is believed for another such silence.
 */
export class NearCache {
  /** The backend beneath, with this cache in front of it. */
  readonly backend: Backend;
  readonly #next: Backend;
  readonly #settings: NearCacheSettings;
  readonly #copies: Cache<Copy>;
  /** For each key being fetched, the one get whose answer may be kept. An invalidation unmarks it. */
  readonly #marks = new Map<string, Operation>();
  readonly #counts = { hits: 0, misses: 0, resets: 0 };
  #live = false;
  #heardAtMs = 0;
  /** The monotonic clock stands still while a machine is suspended; the wall clock does not. */
  #heardAtWallMs = 0;

  constructor(next: Backend, settings: NearCacheSettings, onError: ErrorHook) {
    this.#next = next;
    this.#settings = settings;
    this.#copies = new Cache<Copy>({
      capacity: settings.capacity,
      maxBytes: settings.maxBytes,
      sizeOf: ({ item }, key) => COPY_OVERHEAD_BYTES + 2 * key.length + item.value.length,
    });
    const unsubscribe = next.watch(
      settings.prefix,
      (event) => this.#hear(event),
      (error) => {
        this.#standAside();
        onError(error, { key: settings.prefix });
      },
    );
    this.backend = wrapBackend(next, {
      execute: (op, done) => this.#execute(op, done),
      clear: (request) => next.clear(request).finally(() => this.#empty()),
      close: () => {
        unsubscribe();
        this.#standAside();
        return next.close();
      },
    });
  }

  stats(): NearCacheStats {
    const live = this.#isLive(performance.now());
    const { size: entries, bytes } = this.#copies.stats();
    return { ...this.#counts, entries, bytes, live };
  }

  #execute(op: Operation, done: Done): void {
    if (!op.key.startsWith(this.#settings.prefix)) return this.#next.execute(op, done);
    if (op.kind !== "get") {
      // Once is enough: a later get is ordered after this write.
      this.#forget(op.key);
      return this.#next.execute(op, done);
    }
    const nowMs = performance.now();
    if (op.consistency !== undefined || !this.#isLive(nowMs)) return this.#next.execute(op, done);
    const copy = this.#copies.get(op.key);
    if (copy !== undefined && nowMs < copy.endMs) {
      this.#counts.hits++;
      return done(op, resultOf(copy, nowMs));
    }
    this.#counts.misses++;
    if (op.metadataOnly || this.#marks.has(op.key)) return this.#next.execute(op, done);
    this.#marks.set(op.key, op);
    this.#next.execute(op, (_op, result) => {
      if (this.#marks.get(op.key) === op) {
        this.#marks.delete(op.key);
        if (result.error === undefined && result.item !== undefined) this.#keep(op.key, result.item, nowMs);
      }
      done(op, result);
    });
  }

  #keep(key: string, item: Item, askedAtMs: number): void {
    const ttlMs = Math.min(item.ttlMs || Infinity, this.#settings.ttlMs);
    // A buffer of its own: a view would keep alive more than the limit counts.
    const kept = { ...item, key, value: new Uint8Array(item.value) };
    this.#copies.set(key, { item: kept, askedAtMs, endMs: askedAtMs + ttlMs }, { ttlMs });
  }

  #hear({ type, key }: WatchEvent): void {
    if (type !== "heartbeat" && type !== "reset") return this.#forget(key);
    const nowMs = performance.now();
    if (this.#isLive(nowMs) && type === "reset") this.#empty();
    this.#live = true;
    this.#heardAtMs = nowMs;
    this.#heardAtWallMs = Date.now();
  }

  /** Asked on each use rather than by a timer, which after a pause could run too late. */
  #isLive(nowMs: number): boolean {
    const silentMs = Math.max(nowMs - this.#heardAtMs, Date.now() - this.#heardAtWallMs);
    if (this.#live && HEARTBEAT_LAG_MS + 2 * silentMs >= this.#settings.maxStaleMs) this.#standAside();
    return this.#live;
  }

  #forget(key: string): void {
    this.#marks.delete(key);
    this.#copies.delete(key);
  }

  #standAside(): void {
    this.#live = false;
    this.#empty();
  }

  #empty(): void {
    this.#counts.resets++;
    this.#marks.clear();
    this.#copies.clear();
  }
}

function resultOf({ item, askedAtMs }: Copy, nowMs: number): Result {
  const result = newResult("");
  result.item = item.ttlMs === 0 ? item : { ...item, ttlMs: Math.ceil(item.ttlMs - (nowMs - askedAtMs)) };
  return result;
}
