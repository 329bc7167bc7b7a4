import type * as Client from "../../clients/typescript/src/index.js";
import type { Middleware } from "../../src/cache/middleware/middleware.js";
import type { SharedCache } from "../../src/cache/shared/shared-cache.js";
import type { DataSet, Value } from "./data-set.js";

interface HyperCacheTarget {
  client: "hypercache";
  endpoints: string[];
  caFile?: string;
  /** Another build of the client than this checkout's. */
  clientUrl?: string;
  /** The share of operations that carry a sampled trace. */
  tracedShare?: number;
}

/** What a client process needs to know to reach a system. */
export type Target =
  | HyperCacheTarget
  | { client: "redis-backend"; url: string }
  | { client: "unary"; endpoint: string }
  | { client: "redis"; url: string; waitForReplica?: boolean };

/** One connection, through the client's public methods and with nothing in between. */
export interface Driver<Reply = unknown> {
  get(key: string): Promise<Reply>;
  holds(reply: Reply, value: Value): boolean;
  /** Resolves to something truthy once the value is stored. */
  set(key: string, value: Value): Promise<unknown>;
  close(): unknown;
}

/** Only the client in question is loaded. */
export function openDriver(target: Target, { shape }: DataSet): Promise<Driver> {
  switch (target.client) {
    case "hypercache":
      return openHyperCache(target, shape.ttlMs);
    case "redis-backend":
      return openRedisBackend(target.url, shape.ttlMs);
    case "unary":
      return openUnary(target.endpoint);
    case "redis":
      return openRedis(target.url, target.waitForReplica ?? false, shape.ttlMs);
  }
}

async function openHyperCache(
  { endpoints, caFile, clientUrl = "../../clients/typescript/src/index.js", tracedShare }: HyperCacheTarget,
  ttlMs: number | undefined,
): Promise<Driver<Buffer | undefined>> {
  const { connect } = (await import(clientUrl)) as typeof Client;
  const cache = await connect({
    endpoints,
    tls: caFile === undefined ? undefined : { caFile },
    middleware: tracedShare === undefined ? [] : [await tracing(tracedShare)],
  });
  return driverOf(cache, ttlMs);
}

async function openRedisBackend(url: string, ttlMs: number | undefined): Promise<Driver<Buffer | undefined>> {
  const { openCache } = await import("../../src/index.js");
  return driverOf(await openCache({ backend: "redis", url }), ttlMs);
}

function driverOf(cache: SharedCache<Buffer>, ttlMs: number | undefined): Driver<Buffer | undefined> {
  const options = ttlMs === undefined ? undefined : { ttlMs };
  return {
    get: (key) => cache.get(key),
    holds: (reply, value) => reply?.equals(value.bytes) === true,
    set: (key, value) => cache.set(key, value.bytes, options),
    close: () => cache.close(),
  };
}

/** The client's own spans are made but not exported. */
async function tracing(share: number): Promise<Middleware> {
  const { BasicTracerProvider, TraceIdRatioBasedSampler } = await import("@opentelemetry/sdk-trace-base");
  const { tracingMiddleware } = await import("../../src/cache/middleware/tracing.js");
  const provider = new BasicTracerProvider({ sampler: new TraceIdRatioBasedSampler(share) });
  return tracingMiddleware({ tracer: provider.getTracer("bench") });
}

async function openUnary(endpoint: string): Promise<Driver<{ item?: { value: Uint8Array } }>> {
  const { createChannel, createClient } = await import("nice-grpc");
  const { CacheServiceDefinition } = await import("../../gen/hypercache/v1/cache.js");
  const channel = createChannel(endpoint, undefined, { "grpc.enable_http_proxy": 0 });
  const client = createClient(CacheServiceDefinition, channel);
  return {
    get: (key) => client.get({ key, consistency: 0, metadataOnly: false, leaseMs: 0 }),
    holds: ({ item }, value) => item !== undefined && value.bytes.equals(item.value),
    set: () => Promise.reject(new Error("only gets are timed as unary calls")),
    close: () => channel.close(),
  };
}

/** node-redis at its fastest: strings, which it writes twice as fast as Buffers, and no timeouts. */
async function openRedis(
  url: string,
  waitForReplica: boolean,
  ttlMs: number | undefined,
): Promise<Driver<string | null>> {
  const { createClient } = await import("@redis/client");
  const client = await createClient({ url, commandOptions: { timeout: undefined } }).connect();
  const options = ttlMs === undefined ? undefined : { expiration: { type: "PX" as const, value: ttlMs } };
  const set = (key: string, value: Value): Promise<unknown> => client.set(key, value.text, options);

  // The client writes a batch in an immediate of its own. This one is set first, so it joins it.
  let batchReplicated: Promise<number> | undefined;
  async function setAndWait(key: string, value: Value): Promise<unknown> {
    const replicated = (batchReplicated ??= new Promise((resolve) =>
      setImmediate(() => {
        batchReplicated = undefined;
        resolve(client.wait(1, 5_000));
      }),
    ));
    return (await set(key, value)) && (await replicated);
  }

  return {
    get: (key) => client.get(key),
    holds: (reply, value) => reply === value.text,
    set: waitForReplica ? setAndWait : set,
    close: () => client.destroy(),
  };
}
