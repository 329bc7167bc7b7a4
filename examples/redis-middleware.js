// The same cache on Redis, with two built-in middlewares and one of your own.
// Start redis-server, then: node examples/redis-middleware.js [redis://host:port]
import { loggingMiddleware, observe, openCache, statisticsMiddleware } from "hypercache";

const statistics = statisticsMiddleware();
const missedKeys = [];

const cache = await openCache({
  backend: "redis",
  url: process.argv[2] ?? "redis://127.0.0.1:6379",
  prefix: "example",
  serializer: "msgpack",
  middleware: [
    loggingMiddleware({ logger: console, level: "info" }),
    statistics,
    observe((call) => (end) => {
      if (end.status === "miss") missedKeys.push(call.key);
    }),
  ],
});

await cache.set("order:1", { total: 42, placedAt: new Date(0) }, { ttlMs: 60_000 });
const [order] = await cache.getMany(["order:1", "order:2"]);
console.log(`order 1 was placed in ${order.placedAt.getUTCFullYear()}`);

const { hit, miss } = statistics.snapshot().get;
console.log(`hits: ${hit}, misses: ${miss} (${missedKeys.join()})`);
await cache.close();
