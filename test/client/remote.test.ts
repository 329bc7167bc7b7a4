import { once } from "node:events";
import { createConnection, createServer, type Socket } from "node:net";
import { pipeline } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { connect } from "../../clients/typescript/src/index.js";
import { openRemoteBackend } from "../../clients/typescript/src/remote/backend.js";
import type { ConnectionChange } from "../../src/index.js";
import { MIB } from "../../src/model/limits.js";
import { newOperation, type Result } from "../../src/model/operation.js";
import { isServing } from "../../src/model/topology.js";
import { startNode } from "../../src/node/start-node.js";
import { splitAddress } from "../../src/rpc/link.js";
import { freeAddress, freePort } from "../support/ports.js";
import { type LocalCluster, startCluster } from "../support/processes.js";
import { hasRedis, startRedis } from "../support/redis.js";
import { eventually, MAX_VALUE_BYTES, startService } from "../wire/service.js";

/** Long, so that a loaded machine cannot fail a call. */
const timeoutMs = 30_000;
const KEYS = Array.from({ length: 60 }, (_, n) => `key:${n}`);

async function open(...endpoints: string[]) {
  const backend = await openRemoteBackend({ endpoints, timeoutMs });
  onTestFinished(() => backend.close());
  const ask = (key: string) =>
    new Promise<Result>((resolve) =>
      backend.execute(newOperation("get", key), (_, result) => resolve(result)),
    );
  const answerers = async () =>
    (await Promise.all(KEYS.map(ask))).map(({ error, node }) => error?.code ?? node);
  return { backend, answerers };
}

async function client(...endpoints: string[]) {
  const cache = await connect({ endpoints, timeoutMs, serializer: "text" });
  onTestFinished(() => cache.close());
  return cache;
}

describe("with three nodes", () => {
  let cluster: LocalCluster;
  beforeAll(async () => void (cluster = await startCluster(3)));
  afterAll(() => cluster?.close());

  test("one endpoint is enough to find the others, and their statistics add up", async () => {
    const { backend, answerers } = await open(await freeAddress(), cluster.endpoints[2]);
    const primaries = () => KEYS.map((key) => backend.owners(key)[0]);
    await eventually(async () => expect(await answerers()).toEqual(primaries()));
    expect(new Set(primaries()).size).toBe(3);
    const { misses } = await backend.stats();
    await answerers();
    // The sum leaves out a node that is slow to answer.
    await eventually(async () =>
      expect((await backend.stats()).misses).toBeGreaterThanOrEqual(misses + KEYS.length),
    );
  });

  test("calls and a watch go on while a node freezes, and then while it crashes", async () => {
    const [node] = cluster.nodes;
    const cache = await client(node.addresses.grpc);
    const { backend, answerers } = await open(node.addresses.grpc);
    await eventually(async () => expect(new Set(await answerers()).size).toBe(3));
    const watched = new Set<string>();
    backend.watch("marker", ({ key }) => watched.add(key));

    for (const fault of ["freeze", "kill"] as const) {
      const failing = node[fault]();
      const inOrder = KEYS.map((key) =>
        Promise.all([cache.set(key, "old"), cache.set(key, fault), cache.get(key)]),
      );
      expect(await Promise.all(inOrder)).toEqual(KEYS.map(() => [true, true, fault]));
      await eventually(async () => {
        await cache.set(`marker:${fault}`, "");
        expect(watched).toContain(`marker:${fault}`);
      });
      await failing;
      node.resume();
    }
  });

  test("the client follows a node's return, and reports each change of connection", async () => {
    const [node, other] = cluster.nodes;
    await node.kill();
    const { backend, answerers } = await open(other.addresses.grpc);
    const changes: ConnectionChange[] = [];
    backend.onConnectionChange((change) => change.address === node.addresses.grpc && changes.push(change));
    await eventually(() => expect(backend.topology().members.map(isServing)).toEqual([false, true, true]));

    await node.restart();
    await eventually(async () => expect(await answerers()).toContain("n1"));
    // Another node may have passed those calls on, while the client waited to dial again.
    await eventually(() => expect(changes.at(-1)).toMatchObject({ node: "n1", state: "up" }));
    await node.kill();
    await eventually(() =>
      expect(changes.at(-1)).toMatchObject({ state: "down", error: { code: "UNAVAILABLE" } }),
    );
    await cluster.close();
    await eventually(() => expect(backend.isReady()).toBe(false));
  });
});

test("a node that advertises an address out of reach is used through the endpoint", async () => {
  const unreachable = await freeAddress();
  const { address } = await startService((store) => ({
    topology: () => ({
      ...store.topology(),
      members: [{ ...store.topology().members[0], address: unreachable }],
    }),
  }));
  expect(new Set(await (await open(address)).answerers())).toEqual(new Set(["n1"]));
});

test("values of every size cross in one turn, and one that is too large fails alone", async () => {
  const cache = await client((await startService()).address);
  const sizes = [0, 1, 127, 16_384, 65_536, MIB, MAX_VALUE_BYTES + 1, 100];
  const valueOf = (size: number) => "0123456789".repeat(size / 10 + 1).slice(0, size);
  const writes = sizes.map((size) => cache.set(`k${size}`, valueOf(size)).catch((error) => error.code));
  const reads = sizes.map(async (size) => (await cache.get(`k${size}`)) === valueOf(size));
  expect(await Promise.all(writes)).toEqual(sizes.map((size) => size <= MAX_VALUE_BYTES || "TOO_LARGE"));
  expect(await Promise.all(reads)).toEqual(sizes.map((size) => size <= MAX_VALUE_BYTES));
  await expect(cache.set("\ud800", "")).rejects.toMatchObject({ code: "BAD_REQUEST" });
});

test.skipIf(!hasRedis)("calls are spread over stateless nodes, which share one store", async () => {
  const redis = await startRedis();
  onTestFinished(() => redis.stop());
  const settings = { backend: "redis", redisUrl: redis.url, logLevel: "error", timeoutMs } as const;
  const ports = { grpcAddr: "127.0.0.1:0", apiAddr: "off", mgmtAddr: "off" };
  const nodes = await Promise.all(["a", "b"].map((nodeId) => startNode({ ...settings, ...ports, nodeId })));
  for (const node of nodes) onTestFinished(() => node.close({ drain: false }));
  const { backend, answerers } = await open(...nodes.map(({ addresses }) => addresses.grpc));

  await eventually(async () => expect(new Set(await answerers())).toEqual(new Set(["a", "b"])));
  await nodes[0].cache.set("only", "one");
  expect(await backend.stats()).toMatchObject({ entries: 1 });
  await nodes[0].close({ drain: false });
  expect(new Set(await answerers())).toEqual(new Set(["b"]));
});

test("connecting waits for a node that is silent at first, and only until its timeout", async () => {
  const { address } = await startService();
  const callers: Socket[] = [];
  const relay = createServer((caller) => void callers.push(caller.on("error", () => undefined)));
  onTestFinished(() => void (relay.close(), callers.forEach((caller) => caller.destroy())));
  const port = await freePort();
  await once(relay.listen(port, "127.0.0.1"), "listening");
  const endpoints = [`127.0.0.1:${port}`];
  await expect(connect({ endpoints, timeoutMs: 200 })).rejects.toThrow(`no answer from ${endpoints[0]}`);

  const opening = client(...endpoints);
  // Longer than the client waits on one dial.
  await Promise.race([opening, sleep(4_000)]);
  const passOn = (caller: Socket) =>
    pipeline(caller, createConnection(splitAddress(address)), caller, () => undefined);
  callers.forEach(passOn);
  relay.on("connection", passOn);
  expect(await (await opening).set("k", "v")).toBe(true);
});

test("connecting fails with the cause when nothing listens, or an endpoint is not an address", async () => {
  const address = await freeAddress();
  await expect(open(address)).rejects.toMatchObject({
    code: "UNAVAILABLE",
    message: `no node can be reached: ${address}: connect ECONNREFUSED ${address}`,
  });
  await expect(open(`http://${address}`)).rejects.toThrow("is not host:port");
  await expect(open()).rejects.toThrow("at least one node");
});
