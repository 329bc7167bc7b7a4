import { readFile } from "node:fs/promises";
import { CALL_OVERHEAD_BYTES, OVERLOADED } from "../model/byte-budget.js";
import { CacheError, messageOf, toCacheError } from "../model/errors.js";
import { itemJson } from "../model/item-json.js";
import { packagePath } from "../model/installation.js";
import type { Item, Operation, Result } from "../model/operation.js";
import { parseDurationMs } from "../model/units.js";
import { keyError, parseScanRequest, parseTtlMs, throwIf } from "../model/validate.js";
import { batchDelete, batchGet, batchPut } from "./batches.js";
import { execute, itemHeaders, operationOf, type RestOptions } from "./entries.js";
import { checkQuery, checkTtlHeaders } from "./near-misses.js";
import { json, type HttpRequest, type Reply, type Route } from "./route.js";
import { parseLimit } from "./target.js";

const MISS = new CacheError("NOT_FOUND", "the key is not in the cache");

/** The routes of `api-addr`. */
export function restRoutes(options: RestOptions): Route[] {
  const route = (
    method: Route["method"],
    path: string,
    rule: Route["rule"],
    handle: (options: RestOptions, request: HttpRequest) => Reply | Promise<Reply>,
  ): Route => ({ method, path, rule, handle: (request) => handle(options, request) });
  return [
    route("PUT", "/v1/cache/:key", "write", put),
    route("GET", "/v1/cache/:key", "read", get),
    route("HEAD", "/v1/cache/:key", "read", head),
    route("DELETE", "/v1/cache/:key", "write", remove),
    route("POST", "/v1/cache/batch/get", "read", batchGet),
    route("POST", "/v1/cache/batch/put", "write", batchPut),
    route("POST", "/v1/cache/batch/delete", "write", batchDelete),
    route("GET", "/v1/owners/:key", "read", owners),
    route("GET", "/v1/keys", "read", keys),
    route("GET", "/healthz", "open", () => json({ status: "ok" })),
    route("GET", "/v1/openapi.yaml", "open", openApi),
  ];
}

async function run(options: RestOptions, request: HttpRequest, op: Operation): Promise<Result> {
  const result = await execute(options, request, op);
  throwIf(result.error);
  return result;
}

function ttlMsOf({ query }: HttpRequest): number {
  const [duration, count] = [query.get("ttl"), query.get("ttl_ms")];
  if (!duration && count) {
    if (/^\d+(\.\d+)?$/.test(count)) return parseTtlMs(Number(count));
    throw new CacheError("BAD_REQUEST", "ttl_ms must be a number of milliseconds; a unit goes with ttl=30s");
  }
  try {
    return parseDurationMs(duration || "0");
  } catch (error) {
    throw new CacheError("BAD_REQUEST", `ttl: ${messageOf(error)}`);
  }
}

async function put(options: RestOptions, request: HttpRequest): Promise<Reply> {
  const { key } = request;
  const op = operationOf(request, "set", key);
  try {
    checkQuery("put", request.query);
    checkTtlHeaders(request);
    op.ttlMs = ttlMsOf(request);
    // What can be refused is refused before the body is read.
    throwIf(keyError(key) ?? request.access.checkOperation(op));
    op.value = await request.body(options.maxValueBytes);
  } catch (thrown) {
    options.onRefusal?.(op, toCacheError(thrown));
    throw thrown;
  }
  const { applied, node } = await run(options, request, op);
  return json({
    key,
    stored: applied,
    ttl_ms: op.ttlMs || options.defaultTtlMs || undefined,
    bytes: op.value.length,
    node,
    owners: options.backend.owners(key),
  });
}

interface Hit {
  item: Item;
  node: string;
  owners: string[];
}

async function lookUp(options: RestOptions, request: HttpRequest, metadataOnly: boolean): Promise<Hit> {
  checkQuery("read", request.query);
  const op = operationOf(request, "get", request.key);
  op.metadataOnly = metadataOnly;
  const { item, node } = await run(options, request, op);
  if (!item) throw MISS;
  // Before it is encoded: a burst of replies that are made only to be refused would stall the node.
  if (item.value.length > CALL_OVERHEAD_BYTES && !request.budget.tryTake(item.value.length)) throw OVERLOADED;
  return { item, node, owners: options.backend.owners(op.key) };
}

/** JSON only when it is asked for by name, and no less than the bytes are. */
function wantsJson(accept: string): boolean {
  const weightOf = (type: string): number => {
    const range = accept
      .toLowerCase()
      .split(",")
      .find((part) => part.split(";")[0].trim() === type);
    return range === undefined ? 0 : Number(/;\s*q=([\d.]+)/.exec(range)?.[1] ?? 1);
  };
  const weight = weightOf("application/json");
  return weight > 0 && weight >= weightOf("application/octet-stream");
}

function bytesHeaders({ item, node, owners }: Hit): Record<string, string> {
  return {
    "Content-Type": "application/octet-stream",
    "Content-Length": String(item.size),
    ...itemHeaders(item, node, owners),
  };
}

async function get(options: RestOptions, request: HttpRequest): Promise<Reply> {
  const hit = await lookUp(options, request, false);
  if (wantsJson(request.headers.accept ?? ""))
    return json({ ...itemJson(hit.item), node: hit.node, owners: hit.owners });
  return { status: 200, headers: bytesHeaders(hit), body: hit.item.value };
}

async function head(options: RestOptions, request: HttpRequest): Promise<Reply> {
  return { status: 200, headers: bytesHeaders(await lookUp(options, request, true)) };
}

async function remove(options: RestOptions, request: HttpRequest): Promise<Reply> {
  const { key } = request;
  checkQuery("delete", request.query);
  const { applied, node } = await run(options, request, operationOf(request, "delete", key));
  return json({ key, deleted: applied, node, owners: options.backend.owners(key) });
}

function owners({ backend }: RestOptions, { key, access }: HttpRequest): Reply {
  throwIf(keyError(key) ?? access.checkKey("read", key));
  return json({ key, owners: backend.owners(key), node: backend.topology().node });
}

async function keys({ backend }: RestOptions, { query, access }: HttpRequest): Promise<Reply> {
  checkQuery("keys", query);
  const scan = parseScanRequest({
    prefix: query.get("prefix"),
    match: query.get("match"),
    cursor: query.get("cursor"),
    limit: parseLimit(query),
    consistency: query.get("consistency")?.toLowerCase() || undefined,
  });
  throwIf(access.checkPrefix("read", scan.prefix));
  const { items, nextCursor } = await backend.scan(scan);
  return json({ keys: items.map(({ key }) => key), next_cursor: nextCursor });
}

let openApiText: Buffer | undefined;

async function openApi(): Promise<Reply> {
  openApiText ??= await readFile(packagePath("openapi.yaml"));
  return { status: 200, headers: { "Content-Type": "application/yaml" }, body: openApiText };
}
