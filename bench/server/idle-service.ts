import { createServer } from "nice-grpc";
import { CacheServiceDefinition, type GetRequest, type GetResponse } from "../../gen/hypercache/v1/cache.js";
import { DataSet, type DataShape, KEY_PREFIX } from "./data-set.js";

/** A nice-grpc server whose Get only builds its reply. Gives its address. */
export async function serveIdleGets(shape: DataShape): Promise<string> {
  const data = new DataSet(shape);
  const server = createServer();
  const { name, fullName, methods } = CacheServiceDefinition;
  function get({ key }: GetRequest): Promise<GetResponse> {
    const value = data.value(Number(key.slice(KEY_PREFIX.length)), 0).bytes;
    const stamp = { version: 0, origin: "", ttlMs: 0, expiresAt: 0, lastUpdated: 0 };
    const item = { key, value, size: value.length, pinned: false, ...stamp };
    return Promise.resolve({ found: true, item, lease: 0, node: "", owners: [] });
  }
  // Without `fromPartial`, through which nice-grpc would copy each reply, as a node does not.
  const responseType = { ...methods.get.responseType, fromPartial: undefined };
  server.add({ name, fullName, methods: { get: { ...methods.get, responseType } } }, { get });
  return `127.0.0.1:${await server.listen("127.0.0.1:0")}`;
}
