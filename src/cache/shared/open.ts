import type { Backend } from "../../backends/backend.js";
import { badRequest, messageOf } from "../../model/errors.js";
import { DEFAULT_MAX_VALUE_BYTES, MAX_BATCH_BYTES } from "../../model/limits.js";
import { checkFunction, checkWaitMs } from "../../model/option-checks.js";
import { applyMiddleware, type Middleware } from "../middleware/middleware.js";
import { Dispatcher } from "./dispatcher.js";
import { NearCache, type NearCacheOptions, resolveNearCacheOptions } from "./near-cache.js";
import { resolveSerializer, type Serializer, type SerializerName } from "./serializer.js";
import { type ConnectionChange, SharedCache } from "./shared-cache.js";
import type { ErrorHook } from "./lease-calls.js";

/** The options that mean the same on every backend. */
export interface SharedCacheOptions<V = Buffer> {
  /** The default, `bytes`, takes strings and bytes and returns Buffers. */
  serializer?: SerializerName | Serializer<V>;
  /** For each call. The default is 5 s. */
  timeoutMs?: number;
  /** A larger value is refused before it is sent. At most 32 MiB; the default is 16 MiB, or the cluster's limit. */
  maxValueBytes?: number;
  /** The first is outermost: it sees a call first and its result last. */
  middleware?: readonly Middleware[];
  /** Keeps recent hits in this process, beneath the middleware. `true` takes the defaults. */
  nearCache?: boolean | NearCacheOptions;
  /** Hears of failures that `getOrLoad` or the near cache works around. */
  onError?: ErrorHook;
}

export const SHARED_CACHE_OPTIONS = [
  "serializer",
  "timeoutMs",
  "maxValueBytes",
  "middleware",
  "nearCache",
  "onError",
] as const satisfies (keyof SharedCacheOptions)[];

/** A backend that reaches other nodes may say how its links fare. */
interface ReportsLinks {
  onConnectionChange?(listener: (change: ConnectionChange) => void): unknown;
}

/** The options that are left for the backend. */
export function backendOptionsOf<O extends object>(options: O): Omit<O, keyof SharedCacheOptions> {
  const own = ([name, value]: [string, unknown]): boolean =>
    value !== undefined && !(SHARED_CACHE_OPTIONS as readonly string[]).includes(name);
  return Object.fromEntries(Object.entries(options).filter(own)) as Omit<O, keyof SharedCacheOptions>;
}

/**
 * Puts the cache's methods over a backend, which the cache closes with itself, or at once if it
 * cannot open. Given a function, it checks the options before it opens anything.
 */
export async function openSharedCache<V = Buffer>(
  source: Backend | (() => Promise<Backend>),
  options: SharedCacheOptions<V> = {},
): Promise<SharedCache<V>> {
  const { middleware = [], nearCache = false, maxValueBytes = DEFAULT_MAX_VALUE_BYTES } = options;
  let backend = typeof source === "function" ? undefined : source;
  try {
    const timeoutMs =
      options.timeoutMs === undefined ? undefined : checkWaitMs("timeoutMs", options.timeoutMs);
    if (!Number.isInteger(maxValueBytes) || maxValueBytes < 1 || maxValueBytes > MAX_BATCH_BYTES) {
      throw badRequest(`maxValueBytes must be a whole number from 1 to ${MAX_BATCH_BYTES}`);
    }
    if (!(middleware instanceof Array)) throw badRequest("middleware must be an array");
    const onError = harmless(options.onError);
    const nearSettings = nearCache === false ? undefined : resolveNearCacheOptions(nearCache);
    const serializer = await resolveSerializer(options.serializer ?? "bytes");

    backend = typeof source === "function" ? await source() : source;
    const links = backend as ReportsLinks;
    const near = nearSettings && new NearCache(backend, nearSettings, onError);
    backend = near?.backend ?? backend;
    backend = applyMiddleware(backend, middleware);
    const dispatcher = new Dispatcher(backend, serializer, { timeoutMs, maxValueBytes });
    const cache = new SharedCache(dispatcher, near, onError);
    links.onConnectionChange?.((change) => cache.emit("connection", change));
    return cache;
  } catch (thrown) {
    await backend?.close();
    throw thrown;
  }
}

/** The hook hears of a failure that was worked around, so it must not cause one of its own. */
function harmless(hook: ErrorHook | undefined): ErrorHook {
  if (hook === undefined) return () => undefined;
  checkFunction("onError", hook);
  return (error, context) => {
    try {
      hook(error, context);
    } catch (thrown) {
      process.emitWarning(`a cache's onError threw: ${messageOf(thrown)}`, "HyperCacheWarning");
    }
  };
}
