import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { expect, onTestFinished, test } from "vitest";
import { closedLoop } from "../../bench/load.js";
import { connect } from "../../clients/typescript/src/index.js";
import { MIB } from "../../src/model/limits.js";
import { startNode } from "../../src/node/start-node.js";
import { GRPC_ONLY } from "../node/embedded.js";

setFlagsFromString("--expose-gc");
const collect = runInNewContext("gc") as () => void;

/** What this process holds on and off the heap: the node's and the client's. */
async function heldBytes() {
  for (let pass = 0; pass < 3; pass++) {
    collect();
    await new Promise(setImmediate);
  }
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

async function open(maxBytes: number) {
  const node = await startNode({ ...GRPC_ONLY, maxBytes, eviction: "lru", logLevel: "error" });
  const cache = await connect({ endpoints: [node.addresses.grpc], timeoutMs: 60_000 });
  onTestFinished(async () => {
    await cache.close();
    await node.close({ drain: false });
  });
  return cache;
}

const repeat = (count: number, callers: number, start: (turn: number) => Promise<unknown>) =>
  closedLoop({ start, check() {} }, callers, { count });

test("a node's memory levels off under endless unique keys, set, missed and deleted", async () => {
  const cache = await open(MIB);
  const held: number[] = [];
  for (const round of [0, 1]) {
    await repeat(40_000, 256, async (i) => {
      await Promise.all([cache.set(`set:${round}:${i}`, "value"), cache.get(`missed:${round}:${i}`)]);
      if (i % 2 === 0) await cache.delete(`set:${round}:${i}`);
    });
    held.push(await heldBytes());
  }
  // Keeping as little as its key for each would come to more.
  expect(held[1] - held[0]).toBeLessThan(1.25 * MIB);
}, 120_000);

test("a node reuses its memory when values change from small to large and back", async () => {
  const maxBytes = 16 * MIB;
  const cache = await open(maxBytes);
  const held: number[] = [];
  for (const [phase, size] of [1_000, 300_000, 1_500, 70_000].entries()) {
    const value = Buffer.alloc(size, phase);
    const count = Math.ceil((1.2 * maxBytes) / size);
    await repeat(count, size < 2_000 ? 256 : 4, (i) => cache.set(`${phase}:${i}`, value));
    await cache.set("last", value);
    expect((await cache.get("last"))?.equals(value)).toBe(true);
    held.push(await heldBytes());
  }
  // The arena grows by 8 MiB at a time; with no reuse, each phase would add 16.
  expect(Math.max(...held) - held[0]).toBeLessThan(12 * MIB);
}, 120_000);
