// A small web application: node web-application.js getOrLoad|cache-manager|uncached ENDPOINT...
// It prints its port. Each answer says whether the loader ran for it.
import { createServer } from "node:http";
import { createCache } from "cache-manager";
import { Keyv } from "keyv";
import { connect } from "../../dist/clients/typescript/src/index.js";
import { KeyvHyperCache } from "../../dist/clients/typescript/src/keyv.js";

const [kind, ...endpoints] = process.argv.slice(2);

async function open() {
  if (kind === "uncached") return (_, load) => load();
  if (kind === "getOrLoad") {
    const cache = await connect({ endpoints, serializer: "text", requireReady: false });
    return (key, load) => cache.getOrLoad(key, load, { ttlMs: 60_000 });
  }
  const manager = createCache({ stores: [new Keyv({ store: new KeyvHyperCache({ endpoints }) })] });
  return (key, load) => manager.wrap(key, load, 60_000);
}

const cached = await open();
const server = createServer(async ({ url }, response) => {
  let loaded = false;
  const page = await cached(url, () => ((loaded = true), `the page ${url}`));
  response.end(JSON.stringify({ page, loaded }));
});
server.listen(0, "127.0.0.1", () => console.log(server.address().port));
