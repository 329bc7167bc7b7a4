import { afterAll, beforeAll, describe } from "vitest";
import { connect } from "../../clients/typescript/src/index.js";
import { openCache } from "../../src/index.js";
import { startServer } from "../support/processes.js";
import { hasRedis, startRedis, startRedisCluster } from "../support/redis.js";
import { describeConformance } from "./suite.js";

const ABILITIES = { shared: true, pins: false };

describe.skipIf(!hasRedis).each([
  ["redis", () => startRedis()],
  ["redis-cluster", () => startRedisCluster({ replicas: false })],
] as const)("%s", (backend, start) => {
  let redis: Awaited<ReturnType<typeof start>>;

  beforeAll(async () => void (redis = await start()));
  afterAll(() => redis?.stop());

  describeConformance("as a library", ABILITIES, () =>
    Promise.resolve({
      open: (options) => openCache({ ...options, backend, url: redis.url, prefix: "library" }),
    }),
  );

  describeConformance("through gRPC", ABILITIES, async () => {
    const node = await startServer({ backend, "redis-url": redis.url, "redis-prefix": "served" });
    return {
      open: (options) => connect({ ...options, endpoints: [node.addresses.grpc] }),
      stop: () => node.kill(),
    };
  });
});
