// One process of an application: it connects, and does what its parent asks, a message at a time.
import { createChannel, createClient } from "nice-grpc";
import { connect } from "../../../dist/clients/typescript/src/index.js";
import { CacheServiceDefinition } from "../../../dist/gen/hypercache/v1/cache.js";

const endpoint = process.argv[2];
const timeoutMs = 30_000;
const cache = await connect({ endpoints: [endpoint], serializer: "text", timeoutMs });
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

const TASKS = {
  increment: (key, count) => Promise.all(times(count, () => cache.increment(key))),

  /** The client goes straight to a key's primary. This stays with one node, which has to forward. */
  async incrementThroughEndpoint(key, count) {
    const channel = createChannel(endpoint, undefined, { "grpc.enable_http_proxy": 0 });
    const increment = { key, delta: 1, ttlMs: 0, consistency: 0 };
    async function* requests() {
      yield {
        deadlineMs: Date.now() + timeoutMs,
        operations: times(count, (id) => ({ id, increment, deadlineMs: 0, notBeforeMs: 0, traceparent: "" })),
      };
    }
    const counts = [];
    for await (const { results } of createClient(CacheServiceDefinition, channel).pipeline(requests())) {
      counts.push(...results.map((result) => result.increment?.value ?? result.error));
    }
    channel.close();
    return counts;
  },

  setIfVersion: (key, ifVersion, count) =>
    Promise.all(
      times(count, async (index) => {
        const value = `${process.pid}/${index}`;
        return (await cache.set(key, value, { ifVersion })) ? value : "lost";
      }),
    ),

  /** The loader says that it has started, and ends when the parent says so. */
  getOrLoad(key, count, leaseMs) {
    const load = () =>
      new Promise((resolve) => {
        process.once("SIGUSR2", () => resolve(`loaded by ${process.pid}`));
        process.send({ event: "loading" });
      });
    const values = Promise.all(times(count, () => cache.getOrLoad(key, load, { leaseMs })));
    // This get is made after theirs, so once it is answered the primary has seen them.
    void Promise.resolve().then(() => cache.has(key).then(() => process.send({ event: "asked" })));
    return values;
  },
};

process.on("message", ({ task, args }) =>
  TASKS[task](...args).then(
    (value) => process.send({ event: "done", value }),
    (error) => process.send({ event: "done", error: `${error.code}: ${error.message}` }),
  ),
);
process.on("disconnect", () => process.exit());
process.send({ event: "ready" });
