import { writeFileSync } from "node:fs";
import type { Channel } from "@grpc/grpc-js";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { openChannel } from "../../src/rpc/channel.js";
import { ROUTES } from "../http/openapi.js";
import { request } from "../http/request.js";
import { scratchDirectory } from "../support/certificates.js";
import { eventually } from "../support/eventually.js";
import { startServer, type LocalNode } from "../support/processes.js";
import { callRpc, RPCS, startRpc } from "./rpcs.js";

/** Written out here, and not read from the server, so that a rule cannot loosen unnoticed. */
const NEEDS = {
  nothing: /Health\/|^GET \/(healthz|v1\/openapi.yaml|health|ready|status\/[\w-]+\.\w+)?$/,
  identity: /CacheService\/(Pipeline|GetTopology|WatchTopology)$|ServerReflectionInfo$/,
  read: new RegExp(
    "CacheService/(Get|BatchGet|Scan|Watch|GetStats)$|" +
      "AdminService/(GetStatus|GetMetrics|GetConfig|ListMembers|GetOwners|GetRing)$|" +
      "^(GET|HEAD) /v1/(cache|owners|keys)|^POST /v1/cache/batch/get$|" +
      "^GET /(metrics|stats|config|dist/\\w+|cluster/\\w+|status/\\w+)$",
  ),
  write: /CacheService\/(Set|Delete|Touch|BatchSet|BatchDelete|Clear)$|^(PUT|DELETE) |batch\/(put|delete)$/,
  both: /CacheService\/(GetOrSet|Increment)$/,
  admin: new RegExp(
    "AdminService/(ListMerkleHashes|ListLocalKeys|SetLimits|Trigger\\w+|ClearAll|Drain|Leave|Remove)$|" +
      "^GET /internal/|^POST /(evict|trigger-expiration|clear|dist/drain)$",
  ),
  peer: /PeerService\//,
};
type Need = keyof typeof NEEDS;

const CALLERS: Record<string, Need[]> = {
  nobody: [],
  stranger: [],
  node: ["peer"],
  reader: ["identity", "read"],
  writer: ["identity", "write"],
  editor: ["identity", "read", "write", "both"],
  operator: ["identity", "admin"],
  root: ["identity", "read", "write", "both", "admin"],
};
const IDENTITIES = [
  { name: "reader", scopes: "read" },
  { name: "writer", scopes: "write" },
  { name: "editor", scopes: "read, write" },
  { name: "operator", scopes: "admin" },
  { name: "tenant", scopes: "read, write, admin", prefixes: "tenant:" },
];
const tokenOf = (caller: string) => (caller === "nobody" ? undefined : `s3cret-of-${caller}`);

function needOf(door: string): Need {
  const needs = Object.entries(NEEDS).filter(([, pattern]) => pattern.test(door));
  expect(needs, `what ${door} needs`).toHaveLength(1);
  return needs[0][0] as Need;
}

function verdictFor(caller: string, need: Need) {
  if (need === "nothing" || CALLERS[caller].includes(need)) return "served";
  return need !== "peer" && CALLERS[caller].includes("identity") ? "forbidden" : "unknown";
}

const directory = scratchDirectory();
const authConfig = directory.path("auth.json");
const saveIdentities = (identities: typeof IDENTITIES) =>
  writeFileSync(
    authConfig,
    JSON.stringify({ identities: identities.map((one) => ({ ...one, token: tokenOf(one.name) })) }),
  );

let node: LocalNode;
let channels: Record<"client" | "peer", Channel>;
/** All that the node has said, to be searched for secrets. */
const heard: string[] = [];

beforeAll(async () => {
  saveIdentities(IDENTITIES);
  node = await startServer({
    "node-id": "nœud 1,\r\nX-Injected: \x1b[31m",
    "auth-token": tokenOf("root"),
    "peer-token": tokenOf("node"),
    "auth-config": authConfig,
    "log-level": "debug",
  });
  channels = { client: openChannel(node.addresses.grpc), peer: openChannel(node.addresses.peer) };
});
afterAll(async () => {
  for (const channel of Object.values(channels ?? {})) channel.close();
  await node?.kill();
  directory.remove();
});

/** Has the fields of every request, so that each RPC and route finds its own. */
const messageAbout = (key: string) => ({
  ...{ key, prefix: key, keys: [key], value: Buffer.from("1"), delta: 1, listServices: "*" },
  items: [{ key, value: "MQ==" }],
  // Drain, Leave and Remove get as far as seeing that they are meant for another.
  node: "another",
});

async function rpc(name: string, caller: string, message: object = messageAbout("k")) {
  const isPeer = NEEDS.peer.test(name);
  const channel = isPeer ? channels.peer : channels.client;
  const answer = await callRpc(channel, name, isPeer ? undefined : message, tokenOf(caller));
  heard.push(JSON.stringify(answer));
  return answer;
}

async function http(port: keyof typeof ROUTES, line: string, caller: string, key = "k") {
  // A clear is of everything, and refuses a prefix.
  const query = line === "POST /clear" ? "" : `?key=${key}&prefix=${key}`;
  const target = line.replace(":key", key) + query;
  const body = line.startsWith("P") ? messageAbout(key) : undefined;
  const response = await request(node.addresses[port], target, { body, token: tokenOf(caller) });
  heard.push(JSON.stringify(response.headers), String(response.bytes));
  return response;
}

test.each(RPCS.map(({ path }) => path))("%s serves only who it should", async (path) => {
  const served = /\/(Drain|Leave|Remove)$/.test(path) ? /^(INVALID_ARGUMENT|NOT_FOUND)$/ : /^OK$/;
  const statuses = { served, forbidden: /^PERMISSION_DENIED$/, unknown: /^UNAUTHENTICATED$/ };
  await rpc("CacheService/Set", "root");
  for (const caller of Object.keys(CALLERS)) {
    expect((await rpc(path, caller)).status, caller).toMatch(statuses[verdictFor(caller, needOf(path))]);
  }
});

const LINES = (["api", "management"] as const).flatMap((port) =>
  ROUTES[port].map(({ method, path }) => [`${method} ${path}`, port] as const),
);

test.each(LINES)("%s serves only who it should", async (line, port) => {
  const statuses = { served: 200, forbidden: 403, unknown: 401 };
  await rpc("CacheService/Set", "root");
  for (const caller of Object.keys(CALLERS)) {
    const verdict = verdictFor(caller, needOf(line));
    // That would end the node, so it is the last test.
    if (line === "POST /dist/drain" && verdict === "served") continue;
    expect((await http(port, line, caller)).status, caller).toBe(statuses[verdict]);
  }
});

test("neither gRPC port has the other's services", async () => {
  const onClientPort = await callRpc(channels.client, "PeerService/Gossip", undefined, tokenOf("node"));
  const onPeerPort = await callRpc(channels.peer, "CacheService/Get", { key: "k" }, tokenOf("root"));
  expect([onClientPort.status, onPeerPort.status]).toEqual(["UNIMPLEMENTED", "UNIMPLEMENTED"]);
});

test("each operation in a Pipeline needs its own scope and prefix", async () => {
  const codes = async (caller: string, key: string) => {
    const operations = ["get", "set"].map((kind, id) => ({ id, [kind]: messageAbout(key) }));
    const { reply } = await rpc("CacheService/Pipeline", caller, { operations });
    return operations.map(({ id }) => reply.results.find((one: { id: number }) => one.id === id).error?.code);
  };
  expect(await codes("reader", "k")).toEqual([undefined, "FORBIDDEN"]);
  expect(await codes("writer", "k")).toEqual(["FORBIDDEN", undefined]);
  expect(await codes("tenant", "k")).toEqual(["FORBIDDEN", "FORBIDDEN"]);
  expect(await codes("tenant", "tenant:k")).toEqual([undefined, undefined]);
});

describe("a prefix", () => {
  /** The second would take in the tenant's keys, and those of others. */
  const [inside, outside] = ["tenant:k", "tenant"];

  test.each("Get Set Delete GetOrSet Increment Touch Scan Clear Watch GetOwners".split(" "))(
    "bounds %s",
    async (name) => {
      expect((await rpc(`Service/${name}`, "tenant", messageAbout(inside))).status).toBe("OK");
      expect((await rpc(`Service/${name}`, "tenant", messageAbout(outside))).status).toBe(
        "PERMISSION_DENIED",
      );
    },
  );

  test.each(LINES.filter(([line]) => /key$|owners|v1\/keys/.test(line)))("bounds %s", async (line, port) => {
    await rpc("CacheService/Set", "root", messageAbout(inside));
    expect((await http(port, line, "tenant", inside)).status).toBe(200);
    expect((await http(port, line, "tenant", outside)).status).toBe(403);
  });

  test.each([
    ["BatchGet", "get"],
    ["BatchSet", "put"],
    ["BatchDelete", "delete"],
  ])("bounds each item of %s, over gRPC and REST", async (name, route) => {
    for (const [key, code] of [[inside], [outside, "FORBIDDEN"]]) {
      const { reply } = await rpc(`CacheService/${name}`, "tenant", messageAbout(key));
      const { json } = await http("api", `POST /v1/cache/batch/${route}`, "tenant", key);
      expect([reply.results[0].error?.code, json.results[0].code]).toEqual([code, code]);
    }
  });

  test("keeps an administrator from what covers every key", async () => {
    for (const name of ["CacheService/Clear", "CacheService/Scan", "/ClearAll", "/ListLocalKeys"]) {
      expect((await rpc(name, "tenant", { all: true })).status, name).toBe("PERMISSION_DENIED");
    }
    expect((await http("management", "POST /clear", "tenant")).status).toBe(403);
    expect((await http("management", "GET /internal/keys", "tenant")).status).toBe(403);
  });
});

test("a broken file changes nothing, and a revoked identity loses its watch", async () => {
  const watch = startRpc(channels.client, "CacheService/Watch", {}, tokenOf("reader"));
  expect((await watch.answered).status).toBe("OK");
  writeFileSync(authConfig, `identities: [{ token: "${tokenOf("reader")}`);
  await eventually(() => expect(node.process.logs().join()).toContain("the last good version stays"));
  expect((await rpc("CacheService/Get", "reader")).status).toBe("OK");

  saveIdentities(IDENTITIES.filter(({ name }) => name !== "reader"));
  expect((await watch.ended).details).toContain("changed or revoked");
  expect((await rpc("CacheService/Get", "reader")).status).toBe("UNAUTHENTICATED");
  expect((await http("api", "GET /v1/cache/:key", "reader")).status).toBe(401);
});

test("a node id stays text in headers and logs", async () => {
  await rpc("CacheService/Set", "root");
  const { headers } = await http("api", "HEAD /v1/cache/:key", "root");
  expect(headers["x-injected"]).toBeUndefined();
  expect(String(headers["x-cache-owners"]).split(",").map(decodeURIComponent)).toEqual([node.id]);
  for (const line of node.process.logs()) expect(JSON.parse(line).node).toBe(node.id);
});

test("an administrator drains the node, which never gave a token away", async () => {
  expect((await http("management", "POST /dist/drain", "operator")).status).toBe(200);
  await node.process.exited;
  const said = [...heard, ...node.process.logs()].join("\n");
  expect(said).toContain('"peer-token"');
  expect(said).not.toContain("s3cret");
});
