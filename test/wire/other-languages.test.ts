import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { promisify } from "node:util";
import { Status } from "nice-grpc";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import type { ErrorCode } from "../../src/model/errors.js";
import { loadKeyHasher, partitionOf } from "../../src/ring/partition.js";
import { statusOf } from "../../src/rpc/errors.js";
import { untilViewsAgree } from "../node/steady-cluster.js";
import { type LocalCluster, startCluster } from "../support/processes.js";
import { hasTool } from "../support/tools.js";
import { BUF } from "./buf.js";

const API_PAGE = readFileSync("docs/api.md", "utf8");
const CURL = ["curl", "--protocol", "grpc", "--http2-prior-knowledge"];
const env = { PATH: process.env.PATH, HOME: tmpdir() };
const run = promisify(execFile);
const hasPython = hasTool("python-grpc");

let cluster: LocalCluster;
beforeAll(async () => {
  cluster = await startCluster(3);
  await untilViewsAgree(cluster);
});
afterAll(() => cluster?.close());

/** What `buf curl` prints, and its exit code if that is not 0. */
function bufCurl(args: string[]): Promise<{ stdout: string; stderr: string; code?: number }> {
  return run(BUF, [...CURL, ...args], { env }).catch((failure) => failure);
}

/** The reply, or the error that buf prints. */
async function curl(node: number, method: string, request: object, ...flags: string[]) {
  const url = `http://${cluster.nodes[node].addresses.grpc}/hypercache.v1.CacheService/${method}`;
  const { stdout, stderr, code } = await bufCurl([...flags, "-d", JSON.stringify(request), url]);
  return JSON.parse(code === undefined ? stdout : stderr);
}

/** The value, "a miss" or the status, at each consistency in turn, through the generated Python stubs. */
async function pythonGets(node: number, key: string, ...consistencies: string[]) {
  const script = `
import sys, grpc
from hypercache.v1 import cache_pb2, cache_pb2_grpc
address, key, *levels = sys.argv[1:]
cache = cache_pb2_grpc.CacheServiceStub(grpc.insecure_channel(address))
for level in levels:
    try:
        reply = cache.Get(cache_pb2.GetRequest(key=key, consistency="CONSISTENCY_" + level), timeout=30)
        print(reply.item.value.decode() if reply.found else "a miss")
    except grpc.RpcError as error:
        print(error.code().name)
        print(error.details(), file=sys.stderr)`;
  const args = ["-c", script, cluster.nodes[node].addresses.grpc, key, ...consistencies];
  const { stdout } = await run("/usr/bin/python3", args, { env, cwd: "clients/python/src" });
  return stdout.trim().split("\n");
}

describe("the API page", () => {
  test("has test vectors that hold", async () => {
    const hash = await loadKeyHasher();
    const rows = [...API_PAGE.matchAll(/^\| `(.+)` +\| `([0-9a-f]{8})` \| +(\d+) \|$/gm)];
    expect(rows).toHaveLength(7);
    for (const [, key, digest, partition] of rows) {
      expect([hash(key), partitionOf(hash(key))], key).toEqual([parseInt(digest, 16), Number(partition)]);
    }
  });

  test("gives each error code its status", () => {
    const rows = [...API_PAGE.matchAll(/^\| `([A-Z_]+)` +\| `([A-Z_]+)`/gm)];
    expect(rows).toHaveLength(14);
    for (const [, code, status] of rows) expect(Status[statusOf(code as ErrorCode)], code).toBe(status);
  });

  test("has calls that work, in the order given", { timeout: 180_000 }, async () => {
    const expected = [
      /grpc.health.v1.Health[^]*AdminService[^]*CacheService/,
      /"SERVING"/,
      /"": {\s+"status": "SERVING"[^]*"hypercache.v1.CacheService": {\s+"status": "SERVING"/,
      /"stored": true/,
      /"aGVsbG8="/,
      /^(?![^]*"value")[^]*"size": 5/,
      /"stored": true/,
      /"QWRh"/,
      /"value": "5"/,
      /"found": true/,
      /"aGVsbG8="[^]*"QWRh"[^]*"absent"/,
      /"MQ=="/,
      /"user:7"/,
      /EVENT_TYPE_RESET/,
      /"deleted": true/,
      /"node": "n1"/,
      /"n3"[^]*"owners"/,
    ];
    const lines = [...API_PAGE.matchAll(/^grpcurl -plaintext (?:-d '(.*)' )?127\.0\.0\.1:50051 (\S+)$/gm)];
    expect(lines).toHaveLength(expected.length);
    const base = `http://${cluster.endpoints[0]}`;
    for (const [index, [line, request = "{}", method]] of lines.entries()) {
      const args = method === "list" ? ["--list-services", base] : ["-d", request, `${base}/${method}`];
      const output = method.endsWith("/Watch")
        ? { stdout: await firstOutput([...CURL, ...args]) }
        : await bufCurl(args);
      expect(output, line).not.toHaveProperty("code");
      expect(output.stdout, line).toMatch(expected[index]);
    }
  });

  /** A launcher runs buf as a child of its own, so the two are ended as a group. */
  async function firstOutput(args: string[]) {
    const child = spawn(BUF, args, { env, detached: true });
    onTestFinished(() => void process.kill(-child.pid!, "SIGKILL"));
    return String((await once(child.stdout, "data"))[0]);
  }
});

describe("a value written through one node", () => {
  const key = { key: "shared" };
  const hit = { found: true, item: { value: btoa("hello") } };
  const unavailable = { code: "unavailable" };

  test("is read through the others, by either version of reflection", async () => {
    const write = { ...key, value: btoa("hello"), consistency: "CONSISTENCY_ALL" };
    expect(await curl(0, "Set", write)).toMatchObject({ stored: true, owners: { length: 3 } });
    expect(await curl(1, "Get", key, "--reflect-protocol", "grpc-v1")).toMatchObject(hit);
    expect(await curl(2, "Get", key, "--reflect-protocol", "grpc-v1alpha")).toMatchObject(hit);
    if (hasPython)
      expect(await pythonGets(2, "shared", "ONE", "QUORUM", "ALL")).toEqual(["hello", "hello", "hello"]);
  });

  test("is there at QUORUM with that node killed, while ALL is unavailable", async () => {
    await cluster.nodes[0].kill();
    expect(await curl(1, "Get", key)).toMatchObject(hit);
    expect(await curl(2, "Set", { key: "later" })).toMatchObject({ stored: true });
    expect(await curl(1, "Get", { ...key, consistency: "CONSISTENCY_ALL" })).toMatchObject(unavailable);
    if (hasPython) expect(await pythonGets(2, "shared", "QUORUM", "ALL")).toEqual(["hello", "UNAVAILABLE"]);
  });

  test("is unavailable at QUORUM with two killed, and no key is ever a miss", async () => {
    await cluster.nodes[1].kill();
    expect(await curl(2, "Get", key)).toMatchObject(unavailable);
    expect(await curl(2, "Set", key)).toMatchObject(unavailable);
    const { results } = await curl(2, "BatchGet", {
      keys: Array.from({ length: 50 }, (_, n) => `absent:${n}`),
    });
    expect(results).toMatchObject(new Array(50).fill({ error: { code: "UNAVAILABLE" } }));
    if (hasPython) expect(await pythonGets(2, "absent", "QUORUM")).toEqual(["UNAVAILABLE"]);
  });
});
