import { expect, test } from "vitest";
import { openRedisBackend } from "../../src/backends/redis/backend.js";
import type { RedisOptions } from "../../src/backends/redis/options.js";

test.for([
  [{ maxBytes: 1 }, "UNSUPPORTED", /maxmemory/],
  [{ policy: "lru" }, "UNSUPPORTED", /maxmemory-policy/],
  [{ cluster: true, url: "redis://127.0.0.1:0/2" }, "UNSUPPORTED", /database 0/],
  [{ prefx: "a" }, "BAD_REQUEST", /"prefx"/],
  [{ prefix: "a|b" }, "BAD_REQUEST", /prefix/],
  [{ prefix: "" }, "BAD_REQUEST", /prefix/],
  [{ timeoutMs: 0 }, "BAD_REQUEST", /timeoutMs/],
  [{ tls: {} }, "BAD_REQUEST", /rediss/],
  [{ url: undefined }, "BAD_REQUEST", /must read/],
  [{ url: "http://:hunter2@127.0.0.1:0" }, "BAD_REQUEST", /must read/],
  [{ url: "redis://hunter2@127.0.0.1:0" }, "BAD_REQUEST", /no password/],
  [{ url: "redis://:hunter2%@127.0.0.1:0" }, "BAD_REQUEST", /%25/],
  [{ url: "redis://cache:${hunter2}@127.0.0.1:0" }, "BAD_REQUEST", /variable.*HYPERCACHE_REDIS_URL/],
  [{ url: "redis://:$REDIS_PASSWORD@127.0.0.1:0" }, "BAD_REQUEST", /variable/],
  [{ url: "redis://:%24%7Bhunter2%7D@127.0.0.1:0" }, "UNAVAILABLE", /cannot reach/],
  [{ requireReady: "false" }, "BAD_REQUEST", /requireReady/],
  [{ url: "redis://:hunter2@127.0.0.1:0/one" }, "BAD_REQUEST", /database number/],
  [{ url: ["redis://127.0.0.1:0", "redis://127.0.0.1:0"] }, "BAD_REQUEST", /several/],
] as const)("the options %j are refused", async ([options, code, message]) => {
  const opening = openRedisBackend({ url: "redis://127.0.0.1:0", ...options } as unknown as RedisOptions);
  await expect(opening).rejects.toMatchObject({ code, message: expect.stringMatching(message) });
  await expect(opening).rejects.not.toThrow(/hunter2/);
});
