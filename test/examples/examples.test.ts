import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { startEmbedded } from "../node/embedded.js";
import { hasRedis, startRedis } from "../support/redis.js";

/** The lines that an example prints. It must end by itself, and well. */
async function run(name: string, ...args: string[]): Promise<string[]> {
  const file = fileURLToPath(new URL(`../../examples/${name}.js`, import.meta.url));
  const { stdout } = await promisify(execFile)(process.execPath, [file, ...args], { timeout: 50_000 });
  return stdout.trimEnd().split("\n");
}

test("cache-aside", async () => {
  const node = await startEmbedded();
  expect(await run("cache-aside", node.addresses.grpc)).toEqual([
    "100 callers got Ada; queries: 1",
    "after the update: Grace; queries: 2",
  ]);
});

test("a custom policy", async () => {
  expect(await run("custom-policy")).toEqual([
    "embedded: page:1 page:2 page:3",
    "memory: page:1 page:2 page:3",
  ]);
});

test.skipIf(!hasRedis)("Redis with middleware", async () => {
  const redis = await startRedis();
  onTestFinished(() => redis.stop());
  const lines = await run("redis-middleware", redis.url);
  expect(lines.filter((line) => line.endsWith("cache call"))).toHaveLength(3);
  expect(lines.slice(-2)).toEqual(["order 1 was placed in 1970", "hits: 1, misses: 1 (order:2)"]);
});

test("an embedded node", async () => {
  expect(await run("embedded-node")).toEqual([
    "read through the second node: hello",
    "after the first has left: hello",
  ]);
});
