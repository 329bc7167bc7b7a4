import { expect, onTestFinished, test } from "vitest";
import { connect } from "../../../clients/typescript/src/index.js";
import { MAX_BATCH_ITEMS, MIB } from "../../../src/model/limits.js";
import type { LocalCluster } from "../../support/processes.js";
import { TIMEOUT_MS, times } from "../target.js";

/** Only gRPC limits the size of a request. */
export function largeBatches(clusterOf: () => LocalCluster): void {
  async function open() {
    const cache = await connect({ endpoints: clusterOf().endpoints, timeoutMs: TIMEOUT_MS });
    onTestFinished(() => cache.close());
    return cache;
  }

  test("a batch may hold more items than one request can", async () => {
    const cache = await open();
    const keys = times(MAX_BATCH_ITEMS + 1, (index) => `large:${index}`);
    await cache.setMany(keys.filter((_, index) => index % 10 === 0).map((key) => [key, key]));
    const values = await cache.getMany(keys);
    expect(values.map((value) => value?.toString())).toEqual(
      keys.map((key, i) => (i % 10 === 0 ? key : undefined)),
    );
  });

  test("a batch may hold more bytes than one request can", async () => {
    const cache = await open();
    const entries = new Map(times(17, (index) => [`large:${index}`, Buffer.alloc(2 * MIB, index)]));
    await cache.setMany(entries);
    const values = await cache.getMany(entries.keys());
    expect(values.map((value, index) => value?.equals(entries.get(`large:${index}`)!))).toEqual(
      times(17, () => true),
    );
    await cache.deleteMany(entries.keys());
  });
}
