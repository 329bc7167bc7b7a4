import type { Backend } from "../../../src/backends/backend.js";
import {
  openSharedCache,
  SHARED_CACHE_OPTIONS,
  type SharedCacheOptions,
} from "../../../src/cache/shared/open.js";
import type { SharedCache } from "../../../src/cache/shared/shared-cache.js";
import { MAX_BATCH_BYTES } from "../../../src/model/limits.js";
import { checkNames } from "../../../src/model/option-checks.js";
import { openRemoteBackend, type RemoteOptions } from "./remote/backend.js";

export interface ConnectOptions<V = Buffer> extends RemoteOptions, SharedCacheOptions<V> {}

const REMOTE_OPTIONS = [
  "endpoints",
  "token",
  "tls",
  "compression",
  "maxPendingBytes",
  "requireReady",
  "directRouting",
] as const satisfies (keyof RemoteOptions)[];

/**
 * Opens a client of a HyperCache cluster. It rejects if no endpoint answers within `timeoutMs`, unless
 * `requireReady` is false. From then on the client follows the cluster and reconnects by itself.
 */
export function connect(
  options: ConnectOptions<string> & { serializer: "text" },
): Promise<SharedCache<string>>;
export function connect<V = unknown>(
  options: ConnectOptions<V> & { serializer: "json" | "msgpack" },
): Promise<SharedCache<V>>;
export function connect<V = Buffer>(options: ConnectOptions<V>): Promise<SharedCache<V>>;
export async function connect<V>(options: ConnectOptions<V>): Promise<SharedCache<V>> {
  checkNames("connect option", options, [...REMOTE_OPTIONS, ...SHARED_CACHE_OPTIONS]);
  // The cluster has its own `max-value-size`; this is only the most that it could be.
  const maxValueBytes = options.maxValueBytes ?? MAX_BATCH_BYTES;
  return openSharedCache(() => openRemoteBackend(options), { ...options, maxValueBytes });
}

/** The `remote` backend of `openCache`. */
export function dialCluster(options: RemoteOptions): Promise<Backend> {
  checkNames("remote backend option", options, [...REMOTE_OPTIONS, "timeoutMs"]);
  return openRemoteBackend(options);
}
