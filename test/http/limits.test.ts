import { once } from "node:events";
import { connect } from "node:net";
import { describe, expect, onTestFinished, test } from "vitest";
import { openSecurity, type SecurityOptions } from "../../src/auth/security.js";
import type { Backend } from "../../src/backends/backend.js";
import { startHttpListener, type HttpListenerOptions } from "../../src/http/listener.js";
import { restRoutes } from "../../src/http/rest.js";
import { ByteBudget } from "../../src/model/byte-budget.js";
import { KIB, MIB } from "../../src/model/limits.js";
import { formatAddress } from "../../src/model/listen-address.js";
import { newOperation } from "../../src/model/operation.js";
import { openMemoryBackend } from "../../src/backends/memory.js";
import { defaultPolicies } from "../../src/eviction/registry.js";
import { eventually } from "../support/eventually.js";
import { request, type RequestParts } from "./request.js";

const ZEROS = Buffer.alloc(8 * MIB + 1);

/** REST over a real store. Everything is closed when the test ends. */
async function serve(options: Partial<HttpListenerOptions> = {}, settings: SecurityOptions = {}) {
  const backend: Backend = await openMemoryBackend({ policy: defaultPolicies().get("lru") });
  const budget = new ByteBudget(64 * MIB);
  const listener = await startHttpListener({
    setting: "api-addr",
    address: { host: "127.0.0.1", port: 0 },
    routes: restRoutes({ backend, maxValueBytes: 8 * MIB }),
    security: openSecurity(settings),
    budget,
    ...options,
  });
  onTestFinished(async () => {
    await listener.close(0);
    await backend.close();
  });
  const call = (line: string, parts?: RequestParts) => request(formatAddress(listener.address), line, parts);
  /** Puts a value of this size under "k", straight into the store. */
  const hold = (bytes: number) =>
    new Promise((resolve) =>
      backend.execute({ ...newOperation("set", "k"), value: ZEROS.subarray(0, bytes) }, resolve),
    );

  /** Writes these bytes, and reads nothing until `readAll` is called. */
  function raw(bytes: string) {
    const socket = connect(listener.address).on("error", () => undefined);
    onTestFinished(() => void socket.destroy());
    socket.write(bytes);
    const closed = new Promise((resolve) => socket.once("close", resolve));
    async function readAll() {
      let text = "";
      socket.on("data", (chunk) => (text += chunk.toString()));
      await closed;
      return text;
    }
    return { socket, readAll };
  }
  return { backend, budget, call, hold, raw };
}

const head = (line: string, ...headers: string[]) =>
  [`${line} HTTP/1.1`, "Host: localhost", ...headers, "", ""].join("\r\n");
const CLOSE = "Connection: close";

describe("sizes", () => {
  test("a body that is declared too large is refused before it is sent", async () => {
    const { raw } = await serve();
    const put = head("PUT /v1/cache/k", `Content-Length: ${9 * MIB}`, "Expect: 100-continue");
    expect(await raw(put).readAll()).toMatch(/^HTTP\/1.1 413 .*TOO_LARGE/s);
  });

  test("a chunked body is refused as it passes the limit, and one below it is whole", async () => {
    const { call, budget } = await serve();
    const headers = { "transfer-encoding": "chunked", connection: "keep-alive" };
    expect((await call("PUT /v1/cache/k", { headers, body: ZEROS })).status).toBe(413);
    const body = Buffer.alloc(3 * MIB, "abc");
    await call("PUT /v1/cache/k", { headers, body });
    expect(body.equals((await call("GET /v1/cache/k")).bytes)).toBe(true);
    await eventually(() => expect(budget.usedBytes).toBe(0));
  });

  test("a body that is cut short stores nothing", async () => {
    const { raw, call, budget } = await serve();
    const { socket } = raw(head("PUT /v1/cache/k", "Content-Length: 10") + "half");
    await eventually(() => expect(budget.usedBytes).toBeGreaterThan(0));
    socket.destroy();
    await eventually(() => expect(budget.usedBytes).toBe(0));
    expect((await call("GET /v1/cache/k")).status).toBe(404);
  });

  test("JSON that is all punctuation is refused unparsed", async () => {
    const { call } = await serve();
    expect((await call("POST /v1/cache/batch/get", { body: "[".repeat(MIB) })).status).toBe(413);
  });

  test("a batch reply stops at its limit, and says so for each key that is left", async () => {
    const { call, hold } = await serve();
    await hold(7 * MIB);
    const { json } = await call("POST /v1/cache/batch/get", { body: { keys: Array(5).fill("k") } });
    expect(json.results.map(({ found, code }: never) => code ?? found)).toEqual([
      ...Array(4).fill(true),
      "TOO_LARGE",
    ]);
  });

  test.each([
    ["headers past 64 KiB", head("GET /healthz", `X: ${"x".repeat(64 * KIB)}`), 431],
    ["what is not HTTP", "\x16\x03\x01 hello\r\n\r\n", 400],
    ["a host that is no name", `GET /healthz HTTP/1.1\r\nHost: [\r\n${CLOSE}\r\n\r\n`, 400],
  ])("%s get an error in the usual form", async (_, bytes, status) => {
    const reply = await (await serve()).raw(bytes).readAll();
    expect(reply).toMatch(new RegExp(`^HTTP/1.1 ${status} .*\\{"error":".+","code":"[A-Z_]+"\\}`, "s"));
  });
});

describe("bytes in flight", () => {
  test("past the node's limit comes 429, while probes are still answered", async () => {
    const { call, budget } = await serve();
    budget.take(budget.limitBytes);
    expect(await call("PUT /v1/cache/k", { body: "v" })).toMatchObject({
      status: 429,
      headers: { "retry-after": "1" },
      json: { code: "OVERLOADED" },
    });
    expect((await call("GET /healthz")).status).toBe(200);
    budget.release(budget.limitBytes);
    expect((await call("GET /v1/cache/k")).status).toBe(404);
  });

  test("a value that there is no room for is refused, and its description is not", async () => {
    const { call, budget } = await serve();
    await call("PUT /v1/cache/k", { body: Buffer.alloc(2 * MIB) });
    await eventually(() => expect(budget.usedBytes).toBe(0));
    budget.take(budget.limitBytes - MIB);
    expect([(await call("GET /v1/cache/k")).status, (await call("HEAD /v1/cache/k")).status]).toEqual([
      429, 200,
    ]);
  });

  test("one connection has only its share", async () => {
    const { raw } = await serve({ maxConnectionBytes: MIB });
    const put = head("PUT /v1/cache/k", `Content-Length: ${2 * MIB}`, CLOSE);
    expect(await raw(put).readAll()).toMatch(/^HTTP\/1.1 429 /);
  });

  test("a caller that sends and never reads has few values fetched for it", async () => {
    const { call, hold, raw, backend, budget } = await serve();
    await hold(8 * MIB);
    const { socket } = raw(head("GET /v1/cache/k").repeat(50));
    await eventually(async () => expect((await backend.stats()).hits).toBeGreaterThan(0));
    expect((await call("GET /healthz")).status).toBe(200);
    expect((await backend.stats()).hits).toBeLessThan(4);
    socket.destroy();
    await eventually(() => expect(budget.usedBytes).toBe(0));
  });

  test("pipelined requests take effect in order", async () => {
    const put = (value: string) => head("PUT /v1/cache/k", `Content-Length: ${value.length}`) + value;
    const requests = put("one") + head("GET /v1/cache/k") + put("two") + head("GET /v1/cache/k", CLOSE);
    const replies = await (await serve()).raw(requests).readAll();
    expect(replies.match(/\r\n\r\n(one|two)/g)?.map((body) => body.trim())).toEqual(["one", "two"]);
  });
});

describe("slow and silent callers", () => {
  test.each([
    ["says nothing", ""],
    ["stops inside its headers", "GET /healthz HTTP/1.1\r\n"],
    ["stops inside its body", head("PUT /v1/cache/k", "Content-Length: 10") + "half"],
  ])("one that %s is cut off", async (_, bytes) => {
    const { raw, budget } = await serve({ stallTimeoutMs: 200 });
    expect(await raw(bytes).readAll()).toMatch(/^(HTTP\/1.1 408 |$)/);
    await eventually(() => expect(budget.usedBytes).toBe(0));
  });

  test("one that trickles its body is cut off too", async () => {
    const { raw } = await serve({ stallTimeoutMs: 200 });
    const { socket, readAll } = raw(head("PUT /v1/cache/k", `Content-Length: ${MIB}`));
    const trickle = setInterval(() => socket.write("x"), 20);
    onTestFinished(() => clearInterval(trickle));
    expect(await readAll()).toMatch(/^(HTTP\/1.1 408 |$)/);
  });

  test("one that never reads its reply gives the bytes back", async () => {
    const { hold, raw, backend, budget } = await serve({ stallTimeoutMs: 1_500 });
    await hold(8 * MIB);
    raw(head("GET /v1/cache/k").repeat(4));
    await eventually(async () => expect((await backend.stats()).hits).toBeGreaterThan(0));
    await eventually(() => expect(budget.usedBytes).toBe(0));
  });

  test("connections are limited", async () => {
    const { raw } = await serve({ maxConnections: 1 });
    await once(raw(head("GET /healthz")).socket, "data");
    expect(await raw(head("GET /healthz")).readAll()).toBe("");
  });
});

describe("a web page", () => {
  const statusWith = async ({ call }: Awaited<ReturnType<typeof serve>>, headers: Record<string, string>) =>
    (await call("POST /v1/cache/batch/delete", { headers, body: { keys: ["k"] } })).status;

  test.each<[string, Record<string, string>]>([
    ["of another origin", { origin: "https://example.test" }],
    ["on another local port", { origin: "http://localhost:3000", host: "localhost:8080" }],
    ["in a sandbox", { origin: "null" }],
    ["that sends no origin", { "sec-fetch-site": "cross-site" }],
    ["that has pointed its own name here", { host: "example.test", origin: "http://example.test" }],
    ["whose name only starts like ours", { host: "localhost.example.test", "user-agent": "Mozilla/5.0" }],
  ])("%s cannot use a node that has no authentication", async (_, headers) => {
    expect(await statusWith(await serve(), headers)).toBe(403);
    expect(await statusWith(await serve({}, { allowAnonymous: true }), headers)).toBe(403);
  });

  test("of the node's own origin can, under a name that is allowed", async () => {
    const server = await serve({ allowedHosts: ["Cache.Test"] });
    for (const host of ["localhost:8080", "[::1]:8080", "cache.test:8080"]) {
      const headers = { host, origin: `http://${host}`, "sec-fetch-site": "same-origin" };
      expect(await statusWith(server, headers)).toBe(200);
    }
  });

  test("is no reason to refuse a program that has a token, or that everyone may be", async () => {
    const headers = { host: "cache.test", authorization: "Bearer root" };
    expect(await statusWith(await serve({}, { authToken: ["root"] }), headers)).toBe(200);
    expect(await statusWith(await serve({}, { allowAnonymous: true }), { host: "cache.test" })).toBe(200);
  });
});
