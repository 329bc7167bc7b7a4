import { setTimeout as sleep } from "node:timers/promises";
import { readTextFile } from "../auth/text-file.js";
import { openRedisBackend } from "../backends/redis/backend.js";
import { wrapBackend } from "../cache/middleware/middleware.js";
import { ATTEMPT_TIMEOUT_MS } from "../model/limits.js";
import type { Engine, EngineParts } from "./engine.js";

/** A stateless node. It starts while Redis is away, and is ready whenever Redis is and it is not draining. */
export async function openRedisEngine({ settings, id, log }: EngineParts): Promise<Engine> {
  const redis = await openRedisBackend(
    {
      url: settings.redisUrl,
      cluster: settings.backend === "redis-cluster",
      prefix: settings.redisPrefix,
      tls: settings.redisTlsCa ? { ca: readTextFile(settings.redisTlsCa) } : undefined,
      defaultTtlMs: settings.defaultTtl,
      nodeId: id,
      requireReady: false,
      log,
    },
    "remote",
  );
  let draining = false;
  const listeners = new Set<() => void>();
  const announce = (): void => [...listeners].forEach((listener) => listener());
  redis.onChange(announce);

  return {
    backend: wrapBackend(redis, {
      isReady: () => !draining && redis.isReady(),
      topology() {
        const topology = redis.topology();
        const own = { zone: settings.zone, ...(draining && ({ phase: "draining" } as const)) };
        const members = topology.members.map((member) => ({ ...member, ...own }));
        return { ...topology, cluster: settings.cluster, members };
      },
      onChange(listener) {
        listeners.add(listener);
        return () => listeners.delete(listener);
      },
    }),
    start: () => undefined,
    async drain() {
      draining = true;
      announce();
      // Clients hear of it and move away; what they had already sent is answered meanwhile.
      await sleep(ATTEMPT_TIMEOUT_MS);
    },
    close: () => redis.close(),
  };
}
