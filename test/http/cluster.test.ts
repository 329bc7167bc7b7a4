import { execFileSync } from "node:child_process";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { KIB, MAX_BATCH_ITEMS, MAX_KEY_BYTES } from "../../src/model/limits.js";
import { callRpc } from "../security/rpcs.js";
import { eventually } from "../support/eventually.js";
import { startCluster, type LocalCluster } from "../support/processes.js";
import { hasTool } from "../support/tools.js";
import { expectDescribed, OPENAPI_TEXT } from "./openapi.js";
import { request, type RequestParts } from "./request.js";

const MAX_VALUE_BYTES = 64 * KIB;
const AS_JSON = { headers: { accept: "application/json" } };
const IDS = ["n1", "n2", "n3"];
const anId = expect.toBeOneOf(IDS);
const aTime = expect.stringMatching(/^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z$/);
const aNumber = expect.any(Number);
const REFUSED = { key: "refused", value: "00" };

type Refusal = [line: string, body: unknown, status: number, cause: string];

let cluster: LocalCluster;
beforeAll(async () => {
  cluster = await startCluster(3, { "max-value-size": MAX_VALUE_BYTES });
});
afterAll(() => cluster?.close());

/** Every response in this file is also held against openapi.yaml. */
const calling =
  (port: "api" | "management") =>
  async (line: string, parts: RequestParts & { node?: number } = {}) => {
    const address = cluster.nodes[parts.node ?? 0].addresses[port];
    const response = await request(address, line, parts);
    expectDescribed(line, response);
    return response;
  };
const rest = calling("api");
const manage = calling("management");
const ownersOf = async (key: string) => (await rest(`GET /v1/owners/${key}`)).json.owners;

async function listAll(call: typeof rest, line: string, field: string) {
  const items = [];
  let cursor = "";
  do {
    const { json } = await call(`${line}&cursor=${cursor}`);
    items.push(...json[field]);
    cursor = json.next_cursor;
  } while (cursor !== "");
  return items;
}

describe.skipIf(!hasTool("curl"))("plain curl", () => {
  const curl = (node: number, path: string, args: string[] = [], input?: Buffer | string) =>
    execFileSync("curl", ["-sS", "--noproxy", "*", ...args, cluster.nodes[node].addresses.api + path], {
      input,
    });
  const batch = (node: number, kind: string, body: object) =>
    JSON.parse(String(curl(node, `/v1/cache/batch/${kind}`, ["-d", JSON.stringify(body)]))).results;
  const values = {
    bytes: Buffer.from(Array.from({ length: 256 }, (_, byte) => byte)),
    base64: Buffer.from("aGVsbG8gd29ybGQ="),
    form: Buffer.from("a=1&b=%20+"),
    empty: Buffer.alloc(0),
  };

  test.each(Object.entries(values))("%s: one value, whoever is asked and how", async (name, value) => {
    const path = `/v1/cache/curl-${name}`;
    curl(0, path, ["-X", "PUT", "--data-binary", "@-"], value);
    for (const [node, { addresses }] of cluster.nodes.entries()) {
      const { reply } = await callRpc(addresses.grpc, "CacheService/Get", { key: `curl-${name}` });
      expect(Buffer.from(reply.item.value)).toEqual(value);
      expect(curl(node, path)).toEqual(value);
    }
    expect(String(curl(1, path, ["-I"]))).toMatch(new RegExp(`200 OK.*Length: ${value.length}\r`, "s"));
    expect(JSON.parse(String(curl(2, path, ["-X", "DELETE"]))).deleted).toBe(true);
    expect(String(curl(0, path, ["-I"]))).toContain("404 Not Found");
  });

  test("what gRPC stores, curl reads", async () => {
    await callRpc(cluster.endpoints[0], "CacheService/Set", { key: "from-grpc", value: values.bytes });
    expect(curl(1, "/v1/cache/from-grpc")).toEqual(values.bytes);
  });

  test("a batch value is text unless it is called base64", () => {
    const keys = ["curl-text", "curl-binary"];
    const items = [
      { key: keys[0], value: String(values.base64) },
      { key: keys[1], value: values.bytes.toString("base64"), value_encoding: "base64" },
    ];
    expect(batch(0, "put", { items })).toMatchObject([{ bytes: 16 }, { bytes: 256 }]);
    for (const node of cluster.nodes.keys()) {
      const read = batch(node, "get", { keys }).map(({ value }: never) => Buffer.from(value, "base64"));
      expect(read).toEqual([values.base64, values.bytes]);
    }
    expect(batch(1, "delete", { keys })).toMatchObject([{ deleted: true }, { deleted: true }]);
    expect(batch(2, "get", { keys })).toMatchObject([{ found: false }, { found: false }]);
  });
});

describe("REST", () => {
  test("an entry with a TTL is described alike by PUT, GET and HEAD", async () => {
    const owners = await ownersOf("timed");
    expect(owners.toSorted()).toEqual(IDS);
    const { json: stored } = await rest("PUT /v1/cache/timed?ttl=1h30m", { body: "héllo" });
    expect(stored).toEqual({ key: "timed", stored: true, ttl_ms: 5_400_000, bytes: 6, node: anId, owners });

    const { json: item } = await rest("GET /v1/cache/timed", { ...AS_JSON, node: 1 });
    expect(item).toEqual({
      ...{ key: "timed", value: "aMOpbGxv", value_encoding: "base64", ttl_ms: aNumber, expires_at: aTime },
      ...{ version: aNumber, origin: stored.node, last_updated: aTime, node: anId, owners },
    });
    expect((Date.parse(item.expires_at) - Date.now()) / 60_000).toBeCloseTo(90, 0);
    expect((await rest("HEAD /v1/cache/timed", { node: 2 })).headers).toMatchObject({
      "x-cache-version": String(item.version),
      "x-cache-origin": item.origin,
      "x-cache-last-updated": aTime,
      "x-cache-ttl-ms": expect.stringMatching(/^5\d{6}$/),
      "x-cache-expires-at": aTime,
      "x-cache-owners": owners.join(","),
      "x-cache-node": anId,
    });
    const deleted = { key: "timed", deleted: true, node: anId, owners };
    expect((await rest("DELETE /v1/cache/timed")).json).toEqual(deleted);
    expect((await rest("DELETE /v1/cache/timed")).json).toEqual(deleted);
    expect(await rest("GET /v1/cache/timed")).toMatchObject({ status: 404, json: { code: "NOT_FOUND" } });
  });

  test("without an expiry, nothing speaks of one", async () => {
    const put = await rest("PUT /v1/cache/lasting", { body: "v" });
    const item = await rest("GET /v1/cache/lasting", AS_JSON);
    const head = await rest("HEAD /v1/cache/lasting");
    expect([put.status, item.status, head.status]).toEqual([200, 200, 200]);
    expect(JSON.stringify([put.json, item.json, head.headers])).not.toMatch(/ttl|expires/);
  });

  test("a stored page is served as bytes that no browser will run", async () => {
    await rest("PUT /v1/cache/page", { body: "<script>", headers: { "content-type": "text/html" } });
    for (const accept of ["*/*", "text/html", "application/json;q=0.1, application/octet-stream"]) {
      expect((await rest("GET /v1/cache/page", { headers: { accept } })).headers).toMatchObject({
        "content-type": "application/octet-stream",
        "x-content-type-options": "nosniff",
        "cache-control": "no-store",
      });
    }
  });

  test("awkward keys make an exact round trip", async () => {
    const keys = [
      ...["a/b?c=d&e#f", "100%", "%2F", ".", "..", "a/../b", "a//b/", "/", "a+b c", " padded ", "padded"],
      ...["nul\0byte", "line\r\nX-Injected: 1", "\x1b[31m", "\ufeffmark", "mark", "\ufffd", "\u2028x"],
      ...["*", "[a-z]", "a\\b", "{tag}", ":key", "'\";--", "ключ", "🔑", "\u00e9", "e\u0301", "Case", "case"],
      ...["__proto__", "constructor", "null", "batch", "batch/get", "é".repeat(MAX_KEY_BYTES / 2)],
    ];
    for (const key of keys) {
      const { json } = await rest(`PUT /v1/cache/${encodeURIComponent(key)}`, { body: key });
      expect(json).toMatchObject({ key, stored: true });
    }
    const { results } = (await rest("POST /v1/cache/batch/get", { body: { keys }, node: 1 })).json;
    expect(results).toMatchObject(keys.map((key) => ({ key, value: Buffer.from(key).toString("base64") })));
    expect(await listAll(rest, "GET /v1/keys?limit=0", "keys")).toEqual(expect.arrayContaining(keys));
    for (const key of keys) {
      const encoded = encodeURIComponent(key);
      expect(String((await rest(`GET /v1/cache/${encoded}`, { node: 2 })).bytes)).toBe(key);
      expect((await manage(`GET /dist/owners?key=${encoded}`)).json.key).toBe(key);
    }
  });

  test("slashes and dots need no encoding, and are not resolved", async () => {
    for (const key of ["users/7/name", "a/../b", "x//", "batch/put"]) {
      expect((await rest(`PUT /v1/cache/${key}`, { body: key })).json.key).toBe(key);
      expect(String((await rest(`GET /v1/cache/${key}`)).bytes)).toBe(key);
    }
  });

  test("a batch answers in order, duplicates included, and a bad item fails alone", async () => {
    const owners = await ownersOf("twice");
    const items = [
      { key: "twice", value: "first" },
      { key: " ", value: "v" },
      { key: "bad", value: "not base64!", value_encoding: "base64" },
      { key: "bad", value: "v", ttl_ms: -1 },
      { key: "bad", value: 7 },
      null,
      { key: "bad", value: "v".repeat(MAX_VALUE_BYTES + 1) },
      { key: "twice", value: "second", ttl_ms: 3_600_000 },
    ];
    const failed = (key: unknown, code = "BAD_REQUEST") => ({ key, error: expect.any(String), code });
    const failures = [" ", "bad", "bad", "bad", null].map((key) => failed(key));
    expect((await rest("POST /v1/cache/batch/put", { body: { items } })).json.results).toEqual([
      { key: "twice", stored: true, bytes: 5, owners },
      ...[...failures, failed("bad", "TOO_LARGE")].map((failure) => ({ ...failure, stored: false })),
      { key: "twice", stored: true, bytes: 6, owners },
    ]);

    const body = { keys: ["twice", "bad", "", "twice"] };
    const { json: item } = await rest("GET /v1/cache/twice", AS_JSON);
    const varying = { ttl_ms: aNumber, expires_at: aTime, node: anId };
    const hit = { ...item, ...varying, found: true, value: btoa("second") };
    expect((await rest("POST /v1/cache/batch/get", { body })).json).toEqual({
      results: [hit, { key: "bad", found: false }, { ...failed(""), found: false }, hit],
      node: "n1",
    });
    expect(
      (await rest("POST /v1/cache/batch/delete", { body: { keys: ["twice", 7] } })).json.results,
    ).toEqual([
      { key: "twice", deleted: true, owners },
      { ...failed(null), deleted: false },
    ]);
  });

  test("keys are listed by prefix and glob, a page at a time", async () => {
    const keys = Array.from({ length: 12 }, (_, index) => `list ${index}`);
    await rest("POST /v1/cache/batch/put", { body: { items: keys.map((key) => ({ key, value: "" })) } });
    expect((await rest("GET /v1/keys?prefix=list+&limit=5")).json.keys.length).toBeLessThanOrEqual(5);
    expect((await listAll(rest, "GET /v1/keys?prefix=list+&limit=5", "keys")).sort()).toEqual(keys.sort());
    expect((await listAll(rest, "GET /v1/keys?match=list*1", "keys")).sort()).toEqual(["list 1", "list 11"]);
  });

  test("ttl_ms is understood in a query, and names that resemble nothing are ignored", async () => {
    const ttlOf = async (query: string) => (await rest(`PUT /v1/cache/extras?${query}`, { body: "v" })).json;
    expect(await ttlOf("ttl_ms=60000")).toMatchObject({ ttl_ms: 60_000 });
    expect(await ttlOf("ttl=1m&max_age=5")).toMatchObject({ ttl_ms: 60_000 });
    expect(await ttlOf("_=1&utm_source=x&throttle=1&X-Amz-Expires=5&v=2")).toMatchObject({ stored: true });
    expect((await rest("GET /v1/cache/extras?ttl_seconds=5")).status).toBe(200);
  });

  test("a TTL in a header is refused, and standard headers are not", async () => {
    const put = (headers: Record<string, string>) => rest("PUT /v1/cache/headed", { body: "v", headers });
    expect((await put({ "X-Cache-TTL-Ms": "5" })).json.error).toContain("x-cache-ttl-ms");
    expect((await put({ Expires: "0", "Cache-Control": "max-age=0" })).status).toBe(200);
  });

  test("an item with a misnamed field fails alone, and what batch/get gave can be put back", async () => {
    const misnamed = [{ ttl: "1s" }, { ttlMs: 5 }, { encoding: "base64" }, { value_encoding: "hex" }];
    await rest("PUT /v1/cache/copied?ttl=1h", { body: "v" });
    const { json: got } = await rest("POST /v1/cache/batch/get", { body: { keys: ["copied"] } });
    const fine = [got.results[0], { key: "noted", value: "v", value_encoding: "utf-8", note: 1, ttl: null }];
    const items = [...misnamed.map((field) => ({ ...REFUSED, ...field })), ...fine];
    const { json } = await rest("POST /v1/cache/batch/put", { body: { items } });
    expect(json.results).toMatchObject([
      ...misnamed.map((field) => ({
        stored: false,
        error: expect.stringContaining(`"${Object.keys(field)[0]}"`),
      })),
      ...fine.map(() => ({ stored: true })),
    ]);
  });

  test("a clear with a prefix is refused, since it would empty the whole cache", async () => {
    await rest("PUT /v1/cache/spared", { body: "v" });
    expect((await manage("POST /clear?prefix=other")).status).toBe(400);
    expect((await rest("HEAD /v1/cache/spared")).status).toBe(200);
  });

  test.each<Refusal>([
    ["PUT /v1/cache/refused?ttl=30", "v", 400, 'ttl: "30" is not a duration'],
    ["PUT /v1/cache/refused?ttl=-1s", "v", 400, "is not a duration"],
    ["PUT /v1/cache/refused?ttl=1s&ttl=2s", "v", 400, 'gives "ttl" twice'],
    ["PUT /v1/cache/refused?ttl_ms=1s", "v", 400, "ttl_ms must be a number"],
    ...["TTL", "ttlMs", "max-age", "expires_in", "EX", "Consistency", "if_absent", "pinned"].map(
      (name): Refusal => [`PUT /v1/cache/refused?${name}=1`, "v", 400, `query parameter "${name}"`],
    ),
    ["DELETE /v1/cache/refused?if_version=1", undefined, 400, '"if_version"'],
    ["GET /v1/cache/refused?read_consistency=all", undefined, 400, "use consistency"],
    ["GET /v1/keys?pattern=a*", undefined, 400, "use match"],
    ["POST /v1/cache/batch/put?ttl=1s", { items: [REFUSED] }, 400, "give each item its ttl_ms"],
    ["POST /v1/cache/batch/put", { items: [REFUSED], ttl_ms: 1 }, 400, "give each item its ttl_ms"],
    ["POST /v1/cache/batch/get", { keys: [], consistency: "all" }, 400, "in the query"],
    ["PUT /v1/cache/refused?consistency=most", "v", 400, "one, quorum or all"],
    ["PUT /v1/cache/refused", Buffer.alloc(MAX_VALUE_BYTES + 1), 413, "larger than 65536 bytes"],
    ["PUT /v1/cache/", "v", 400, "the key is empty"],
    ["PUT /v1/cache/%20", "v", 400, "only white space"],
    ["PUT /v1/cache/100%", "v", 400, "write a % as %25"],
    ["PUT /v1/cache/%ff", "v", 400, "not percent-encoded UTF-8"],
    ["POST /v1/cache/batch/put", "{", 400, "not JSON"],
    ["POST /v1/cache/batch/put", { keys: [] }, 400, '{"items": [...]}'],
    ["POST /v1/cache/batch/get", { keys: Array(MAX_BATCH_ITEMS + 1).fill("k") }, 413, "split it"],
    ["GET /v1/keys?limit=-1", undefined, 400, "the limit"],
    ["GET /v1/keys?cursor=nonsense", undefined, 400, "the cursor"],
    ["GET /v1/keys?match=[", undefined, 400, "the match pattern"],
  ])("%s is refused with its cause, and stores nothing", async (line, body, status, cause) => {
    expect(await rest(line, { body })).toMatchObject({
      status,
      json: { error: expect.stringContaining(cause), code: status === 400 ? "BAD_REQUEST" : "TOO_LARGE" },
    });
    expect((await rest("HEAD /v1/cache/refused")).status).toBe(404);
  });

  test("each port serves its own routes alone", async () => {
    const { api, management } = cluster.nodes[0].addresses;
    expect((await rest("GET /healthz")).json).toEqual({ status: "ok" });
    expect(String((await rest("GET /v1/openapi.yaml")).bytes)).toBe(OPENAPI_TEXT);
    const missing = { status: 404, json: { code: "NOT_FOUND" } };
    expect(await request(api, "POST /clear")).toMatchObject(missing);
    expect(await request(management, "GET /v1/keys")).toMatchObject(missing);
    expect(await request(management, "GET /clear")).toMatchObject({
      status: 405,
      headers: { allow: "POST" },
    });
  });
});

describe("management", () => {
  test("tells of the node and its cluster", async () => {
    expect((await manage("GET /health")).json).toEqual({ status: "ok" });
    expect(await manage("GET /ready")).toMatchObject({ status: 200, json: { ready: true } });
    expect((await manage("GET /config")).json).toMatchObject({ "node-id": "n1", "max-value-size": "64KiB" });
    expect((await manage("GET /dist/owners?key=k")).json).toEqual({ key: "k", owners: await ownersOf("k") });
    expect((await manage("GET /cluster/members")).json).toMatchObject({
      replication: 3,
      virtualNodes: 256,
      members: cluster.nodes.map(({ id, addresses }) => ({
        id,
        address: addresses.grpc,
        incarnation: aNumber,
      })),
    });
    const { json: ring } = await manage("GET /cluster/ring");
    expect([ring.count, ring.vnodes.length]).toEqual([768, 768]);
    await eventually(async () => {
      expect((await manage("GET /cluster/heartbeat")).json.probesSent).toBeGreaterThan(0);
    });
    const counters = Object.keys((await manage("GET /dist/metrics")).json).join();
    for (const topic of ["forward", "quorum", "Repair", "hint", "tombstone", "probe", "transfer"]) {
      expect(counters).toContain(topic);
    }
  });

  test("counts the operations that REST refuses", async () => {
    const node = 2;
    await rest("PUT /v1/cache/refused?ttl=soon", { body: "v", node });
    await rest("PUT /v1/cache/refused", { body: Buffer.alloc(MAX_VALUE_BYTES + 1), node });
    await rest("POST /v1/cache/batch/put", { body: { items: [{ key: "refused", value: 7 }] }, node });
    await rest("DELETE /v1/cache/%20", { node });
    expect((await manage("GET /stats", { node })).json.requestErrors).toMatchObject({
      set: { BAD_REQUEST: 2, TOO_LARGE: 1 },
      delete: { BAD_REQUEST: 1 },
    });
  });

  test("serves the status page and the metrics", async () => {
    expect(String((await manage("GET /")).bytes)).toMatch(/^<!doctype html>/i);
    expect(String((await manage("GET /metrics")).bytes)).toContain("# TYPE hypercache_");
  });

  test("pages through this node's hashes and keys", async () => {
    await rest("PUT /v1/cache/local?consistency=all", { body: "v" });
    const partitions = await listAll(manage, "GET /internal/merkle?limit=1500", "partitions");
    expect(partitions.map(({ partition }) => partition)).toEqual([...Array(4_096).keys()]);
    const keys = await listAll(manage, "GET /internal/keys?limit=30", "keys");
    expect(keys.filter(({ key }) => key === "local")).toMatchObject([{ deleted: false }]);
  });

  test("sweeps, and clears every node", async () => {
    const stats = async (node: number) => (await manage("GET /stats", { node })).json;
    const before = await Promise.all(IDS.map((_, node) => stats(node)));
    // Only the node that coordinates the write is sure to store it before it has expired.
    const node = IDS.indexOf((await rest("PUT /v1/cache/brief?ttl=200ms", { body: "v" })).json.node);
    await rest("PUT /v1/cache/kept?consistency=all", { body: "v" });
    expect((await manage("POST /evict")).json).toEqual({ triggered: true });
    await eventually(async () => {
      expect((await manage("POST /trigger-expiration", { node })).json).toEqual({ triggered: true });
      expect((await stats(node)).expirations).toBeGreaterThan(before[node].expirations);
    });
    expect((await stats(2)).entries).toBeGreaterThan(0);
    expect((await manage("POST /clear")).json).toEqual({ cleared: true });
    expect((await rest("GET /v1/cache/kept", { node: 1 })).status).toBe(404);
    await eventually(async () => expect((await stats(2)).entries).toBe(0));
  });
});

// These two use the cluster up.
describe("as nodes go", () => {
  test("a drained node ends, and the others serve", async () => {
    await rest("PUT /v1/cache/survivor", { body: "v" });
    expect((await manage("POST /dist/drain", { node: 2 })).json).toEqual({ draining: true });
    expect(await cluster.nodes[2].process.exited).toMatchObject({ code: 0 });
    expect((await rest("GET /v1/cache/survivor")).status).toBe(200);
  });

  test("no quorum is 503, and never a miss", async () => {
    await cluster.nodes[1].kill();
    const [single, batch] = await Promise.all([
      rest("GET /v1/cache/never-set"),
      rest("POST /v1/cache/batch/get", { body: { keys: ["never-set"] } }),
    ]);
    expect(single).toMatchObject({ status: 503, json: { code: "UNAVAILABLE" } });
    expect(batch.json.results).toMatchObject([{ code: "UNAVAILABLE" }]);
  });
});
