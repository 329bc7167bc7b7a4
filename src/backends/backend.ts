import type { CacheError } from "../model/errors.js";
import { counter, gauge, type MetricValues } from "../model/metrics.js";
import type { Done, Operation } from "../model/operation.js";
import type { ClearRequest, ScanPage, ScanRequest, Unsubscribe, WatchEvent } from "../model/queries.js";
import type { Topology } from "../model/topology.js";

export const BACKEND_METRICS = {
  hits: counter("Gets that found their key."),
  misses: counter("Gets that did not find their key."),
  sets: counter("Values stored."),
  deletes: counter("Deletes applied."),
  evictions: counter("Entries dropped to make room."),
  expirations: counter("Entries that reached their deadline."),
  entries: gauge("Live entries held."),
  bytes: gauge("Bytes that the entries cost."),
  maxBytes: gauge("The limit in bytes; 0 is none."),
  capacity: gauge("The limit in entries; 0 is none."),
};

export type BackendStats = MetricValues<typeof BACKEND_METRICS>;

/**
 * Where entries live. gRPC, REST and the library are thin edges over this, and middleware wraps it.
 * The edges validate; a backend may assume that its input is well formed.
 */
export interface Backend {
  /**
   * Calls `done` exactly once, possibly before returning, and never throws. Operations on one key
   * take effect in the order of the calls.
   */
  execute(op: Operation, done: Done): void;
  scan(request: ScanRequest): Promise<ScanPage>;
  clear(request: ClearRequest): Promise<void>;
  /**
   * Throws a CacheError when it cannot watch, and calls `onError` if the watch later ends for good.
   * Neither callback may block or throw.
   */
  watch(
    prefix: string,
    listener: (event: WatchEvent) => void,
    onError?: (error: CacheError) => void,
  ): Unsubscribe;

  /** The clock, in milliseconds, that `Operation.deadlineMs` refers to. */
  now(): number;
  /** The ids of a key's owners, the preferred one first; empty where keys have none. */
  owners(key: string): string[];
  topology(): Topology;
  /** Whether requests should be sent here. */
  isReady(): boolean;
  /** Called after `topology()` or `isReady()` may have changed. */
  onChange(listener: () => void): Unsubscribe;
  stats(): Promise<BackendStats>;
  close(): Promise<void>;
}
