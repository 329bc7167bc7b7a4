// Cache-aside: one load for any number of callers, and a delete when the source changes.
// Start a cluster with `npm start`, then: node examples/cache-aside.js [host:port]
import { connect } from "hypercache/client";

const database = new Map([["7", { name: "Ada" }]]);
let queries = 0;

const cache = await connect({
  endpoints: [process.argv[2] ?? "127.0.0.1:50051"],
  serializer: "json",
  nearCache: { prefix: "example:user:" },
  onError: (error) => console.warn(`going on without the cache: ${error.message}`),
});

function getUser(id) {
  const load = async () => {
    queries++;
    return database.get(id);
  };
  return cache.getOrLoad(`example:user:${id}`, load, { ttlMs: 60_000 });
}

async function saveUser(id, user) {
  database.set(id, user);
  // After the source has changed: this also voids any load that read the old row.
  await cache.delete(`example:user:${id}`);
}

const users = await Promise.all(Array.from({ length: 100 }, () => getUser("7")));
console.log(`${users.length} callers got ${users[0].name}; queries: ${queries}`);

await saveUser("7", { name: "Grace" });
console.log(`after the update: ${(await getUser("7")).name}; queries: ${queries}`);

await cache.clear({ prefix: "example:user:" });
await cache.close();
