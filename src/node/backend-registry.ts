import type { RemoteOptions } from "../../clients/typescript/src/remote/options.js";
import type { Backend } from "../backends/backend.js";
import type { MemoryBackendOptions } from "../backends/memory.js";
import type { RedisOptions } from "../backends/redis/options.js";
import { checkCount, checkNames } from "../model/option-checks.js";
import type { PolicyFactory } from "../eviction/policy.js";
import {
  DEFAULT_POLICY,
  defaultPolicies,
  type PolicyName,
  type PolicyRegistry,
} from "../eviction/registry.js";
import { recogniseCopies } from "../model/copies.js";
import { badRequest } from "../model/errors.js";
import { parseTtlMs } from "../model/validate.js";

/**
 * Opens a backend. It gets the options of `openCache` that the cache does not use itself, and
 * `timeoutMs`; it should refuse those that it cannot honour.
 */
export type BackendFactory<O = never> = (options: O) => Backend | Promise<Backend>;

export interface MemoryOptions extends Omit<MemoryBackendOptions, "policy"> {
  /** A name from `policies`, in any letter case, or a factory. */
  policy?: PolicyName | (string & {}) | PolicyFactory;
  policies?: PolicyRegistry;
}

/** Backends by name. Each registry stands alone, and starts with the built-in ones. */
export class BackendRegistry {
  // Each is imported on first use, so that an application loads only what it opens.
  readonly #factories = new Map<string, BackendFactory>([
    ["memory", openMemory],
    ["redis", (options: RedisOptions) => openRedis(options, false)],
    ["redis-cluster", (options: RedisOptions) => openRedis(options, true)],
    ["remote", openRemote],
  ]);

  /** Adds a backend, or replaces the one of that name. */
  register<O>(name: string, factory: BackendFactory<O>): this {
    if (typeof name !== "string" || name.trim() === "" || typeof factory !== "function") {
      throw badRequest("a backend needs a name and a function that opens it");
    }
    this.#factories.set(name, factory);
    return this;
  }

  /** Throws, listing the known names, when there is no such backend. */
  get<O>(name: string): BackendFactory<O> {
    const factory = this.#factories.get(name);
    if (factory !== undefined) return factory as BackendFactory<O>;
    const advice = name === "cluster" ? "startNode makes a cluster member; otherwise use" : "use";
    const names = this.names().join(", ");
    throw badRequest(`${JSON.stringify(name)} is not a backend; ${advice} one of ${names}`);
  }

  names(): string[] {
    return [...this.#factories.keys()];
  }
}
recogniseCopies(BackendRegistry, "BackendRegistry");

async function openMemory(options: MemoryOptions): Promise<Backend> {
  const known = ["policy", "policies", "maxBytes", "capacity", "defaultTtlMs", "nodeId", "timeoutMs"];
  checkNames("memory backend option", options, known);
  const { policy = DEFAULT_POLICY, policies = defaultPolicies(), maxBytes, capacity = 0, nodeId } = options;
  if (nodeId !== undefined && (typeof nodeId !== "string" || nodeId === "")) {
    throw badRequest("nodeId must be text that is not empty");
  }
  const { openMemoryBackend } = await import("../backends/memory.js");
  return openMemoryBackend({
    policy: typeof policy === "function" ? policy : policies.get(policy),
    maxBytes: maxBytes === undefined ? undefined : checkCount("maxBytes", maxBytes),
    capacity: checkCount("capacity", capacity),
    defaultTtlMs: parseTtlMs(options.defaultTtlMs),
    nodeId,
  });
}

async function openRedis(options: RedisOptions, cluster: boolean): Promise<Backend> {
  if (options.cluster !== undefined) {
    throw badRequest('there is no option "cluster"; choose the backend redis or redis-cluster');
  }
  const { openRedisBackend } = await import("../backends/redis/backend.js");
  return openRedisBackend({ ...options, cluster });
}

async function openRemote(options: RemoteOptions): Promise<Backend> {
  const { dialCluster } = await import("../../clients/typescript/src/connect.js");
  return dialCluster(options);
}
