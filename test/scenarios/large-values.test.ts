import { createHash, randomBytes } from "node:crypto";
import { expect, onTestFinished, test } from "vitest";
import { connect } from "../../clients/typescript/src/index.js";
import { DEFAULT_MAX_VALUE_BYTES } from "../../src/model/limits.js";
import { type LocalNode, startCluster } from "../support/processes.js";

const digest = (bytes: Uint8Array | undefined) => bytes && createHash("sha1").update(bytes).digest("hex");

async function metric(node: LocalNode, name: string): Promise<number> {
  const response = await fetch(`http://${node.addresses.management}/dist/metrics`);
  return ((await response.json()) as Record<string, number>)[name];
}

test("values at the size limit are hinted, transferred, fetched in a batch and scanned", async () => {
  const cluster = await startCluster(3, { "repair-interval": 0, "hint-max-bytes": "128MiB" });
  onTestFinished(() => cluster.close());
  await using cache = await connect({ endpoints: cluster.endpoints, timeoutMs: 40_000 });
  const [first, second, third] = cluster.nodes;
  const keys = ["a", "b", "c", "d"];
  const values = keys.map(() => randomBytes(DEFAULT_MAX_VALUE_BYTES));
  const total = async (name: string) => (await metric(first, name)) + (await metric(second, name));

  third.freeze();
  await expect.poll(() => total("membersDown"), { timeout: 40_000 }).toBe(2);
  await cache.setMany(keys.map((key, i) => [key, values[i]] as const));
  third.resume();
  await expect.poll(() => total("hintsReplayed"), { timeout: 40_000 }).toBeGreaterThanOrEqual(keys.length);

  await first.restart();
  expect(await metric(first, "transferBytes")).toBeGreaterThan(keys.length * DEFAULT_MAX_VALUE_BYTES);
  await second.kill();
  expect((await cache.getMany(keys)).map(digest)).toEqual(values.map(digest));
  const scanned = new Map<string, string | undefined>();
  for await (const { key, value } of cache.scanItems()) scanned.set(key, digest(value));
  expect(keys.map((key) => scanned.get(key))).toEqual(values.map(digest));
}, 120_000);
