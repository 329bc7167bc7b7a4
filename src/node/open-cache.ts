import type { RemoteOptions } from "../../clients/typescript/src/remote/options.js";
import type { Backend } from "../backends/backend.js";
import type { RedisOptions } from "../backends/redis/options.js";
import { backendOptionsOf, openSharedCache, type SharedCacheOptions } from "../cache/shared/open.js";
import type { SharedCache } from "../cache/shared/shared-cache.js";
import { badRequest } from "../model/errors.js";
import { MAX_BATCH_BYTES } from "../model/limits.js";
import { BackendRegistry, type MemoryOptions } from "./backend-registry.js";

type BackendChoice =
  | ({ backend: "memory" } & MemoryOptions)
  | ({ backend: "redis" | "redis-cluster" } & Omit<RedisOptions, "cluster">)
  | ({ backend: "remote" } & RemoteOptions)
  | { backend: string; backends: BackendRegistry; [option: string]: unknown };

/** The backend's name and its own options, beside those that every cache has. */
export type OpenCacheOptions<V = Buffer> = BackendChoice & SharedCacheOptions<V>;

/** Opens the asynchronous cache over a backend. If it cannot, nothing is left open. */
export function openCache(
  options: OpenCacheOptions<string> & { serializer: "text" },
): Promise<SharedCache<string>>;
export function openCache<V = unknown>(
  options: OpenCacheOptions<V> & { serializer: "json" | "msgpack" },
): Promise<SharedCache<V>>;
export function openCache<V = Buffer>(options: OpenCacheOptions<V>): Promise<SharedCache<V>>;
export async function openCache<V>(options: OpenCacheOptions<V>): Promise<SharedCache<V>> {
  const {
    backend,
    backends = new BackendRegistry(),
    ...own
  } = backendOptionsOf<Record<string, unknown>>({ ...options });
  if (!(backends instanceof BackendRegistry)) throw badRequest("backends must be a BackendRegistry");
  if (typeof backend !== "string") {
    throw badRequest(`openCache needs { backend }, which is one of ${backends.names().join(", ")}`);
  }
  const factory = backends.get<object>(backend);
  const { timeoutMs } = options;

  async function open(): Promise<Backend> {
    const opened = await factory(timeoutMs === undefined ? own : { ...own, timeoutMs });
    if (typeof opened?.execute === "function") return opened;
    throw badRequest(`the factory of ${JSON.stringify(backend)} did not return a backend`);
  }

  // A cluster has its own `max-value-size`, which may be above the default.
  const maxValueBytes = options.maxValueBytes ?? (backend === "remote" ? MAX_BATCH_BYTES : undefined);
  return openSharedCache(open, { ...options, maxValueBytes });
}
