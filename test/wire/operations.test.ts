import { once } from "node:events";
import { connect } from "node:http2";
import { createChannel, createClient } from "nice-grpc";
import { HealthDefinition } from "nice-grpc-server-health";
import { describe, expect, onTestFinished, test } from "vitest";
import * as wire from "../../gen/hypercache/v1/cache.js";
import { CacheError } from "../../src/model/errors.js";
import { failedResult, type OperationKind } from "../../src/model/operation.js";
import { SERVING_STATUS } from "../../src/rpc/health.js";
import { complete, encode } from "./messages.js";
import { eventually, MAX_VALUE_BYTES, startService } from "./service.js";

type Service = Awaited<ReturnType<typeof startService>>;
type Run = Service["call"];
const { methods } = wire.CacheServiceDefinition;
const bytes = (text: string) => Buffer.from(text);

/** The single-key calls, made over one Pipeline stream. */
function pipelined({ stream }: Service): Run {
  const { call, replies } = stream("pipeline");
  let lastId = 0;
  const run = async (kind: OperationKind, fields: object) => {
    const id = ++lastId;
    const request = complete<unknown>(methods[kind].requestType, fields);
    call.write({ operations: [complete(wire.Operation, { id, [kind]: request })] });
    const result = await eventually(() => {
      const found = replies.flatMap(({ results }) => results).find((result) => result.id === id);
      return found ?? expect.unreachable();
    });
    if (result.error) throw Object.assign(new Error(), result.error);
    return result[kind];
  };
  return run as Run;
}

describe.each([
  ["unary calls", (service: Service) => service.call],
  ["Pipeline", pipelined],
])("through %s", (_, open) => {
  test("a value is stored, described, touched and deleted", async () => {
    const run = open(await startService());
    expect(await run("get", { key: "k" })).toMatchObject({ found: false, item: undefined });
    const { version } = await run("set", { key: "k", value: bytes("abc"), ttlMs: 2 ** 40, pinned: true });
    const { item } = await run("get", { key: "k" });
    expect(item).toMatchObject({ value: bytes("abc"), size: 3, version, origin: "n1", pinned: true });
    expect(item!.ttlMs).toBeGreaterThan(2 ** 40 - 60_000);
    expect(Math.abs(item!.expiresAt - item!.lastUpdated - 2 ** 40)).toBeLessThan(1_000);
    expect((await run("get", { key: "k", metadataOnly: true })).item).toMatchObject({
      value: { length: 0 },
      size: 3,
    });

    expect(await run("touch", { key: "k", ttlMs: 90_000 })).toMatchObject({ found: true });
    expect((await run("get", { key: "k" })).item!.ttlMs).toBeLessThanOrEqual(90_000);
    expect(await run("delete", { key: "k" })).toMatchObject({ deleted: true });
    expect(await run("touch", { key: "k" })).toMatchObject({ found: false, version: 0 });
  });

  test("conditions hold, and an empty value is a hit", async () => {
    const run = open(await startService());
    const { version } = await run("set", { key: "k", ifAbsent: true });
    expect(await run("set", { key: "k", ifAbsent: true })).toMatchObject({ stored: false, version: 0 });
    expect(await run("getOrSet", { key: "k", value: bytes("b") })).toMatchObject({
      stored: false,
      item: { size: 0 },
    });
    expect(await run("set", { key: "k", ifVersion: version })).toMatchObject({ stored: true });
    expect(await run("delete", { key: "k", ifVersion: version })).toMatchObject({ deleted: false });
    expect(await run("get", { key: "k" })).toMatchObject({ found: true });
    expect(await run("getOrSet", { key: "j", value: bytes("b") })).toMatchObject({
      stored: true,
      item: { size: 1 },
    });
  });

  test("a counter spans the safe integers, and refuses to leave them", async () => {
    const run = open(await startService());
    const delta = -Number.MAX_SAFE_INTEGER;
    expect(await run("increment", { key: "n", delta })).toMatchObject({ value: delta });
    await expect(run("increment", { key: "n", delta: -1 })).rejects.toMatchObject({ code: "OVERFLOW" });
    expect(await run("increment", { key: "n", delta: -delta })).toMatchObject({ value: 0 });
    await run("set", { key: "n", value: bytes("1.5") });
    await expect(run("increment", { key: "n", delta: 1 })).rejects.toMatchObject({ code: "NOT_A_NUMBER" });
  });

  test("a lease is filled while another caller waits, and is voided by a delete", async () => {
    const run = open(await startService());
    const { lease } = await run("get", { key: "k", leaseMs: 60_000 });
    const waiter = run("get", { key: "k", leaseMs: 60_000 });
    expect(await run("set", { key: "k", value: bytes("v"), lease })).toMatchObject({ stored: true });
    expect(await waiter).toMatchObject({ found: true });

    const voided = await run("get", { key: "j", leaseMs: 60_000 });
    await run("delete", { key: "j" });
    expect(await run("set", { key: "j", lease: voided.lease })).toMatchObject({ stored: false });
  });
});

test("a unary reply names the node and the owners", async () => {
  const { call } = await startService();
  await call("set", { key: "k" });
  expect(await call("get", { key: "k" })).toMatchObject({ item: { key: "k" }, node: "n1", owners: ["n1"] });
});

test("a failure is never a miss, and says whether it may have been applied", async () => {
  const error = new CacheError("UNAVAILABLE", "no quorum", { outcome: "unknown" });
  const service = await startService(() => ({ execute: (op, done) => done(op, failedResult("n1", error)) }));
  const inMessage = { code: "UNAVAILABLE", message: "no quorum", outcome: wire.Outcome.OUTCOME_UNKNOWN };
  const inStatus = { status: "UNAVAILABLE", code: "UNAVAILABLE", outcome: "unknown" };
  await expect(service.call("get", { key: "k" })).rejects.toMatchObject(inStatus);
  await expect(pipelined(service)("get", { key: "k" })).rejects.toMatchObject(inMessage);
  expect((await service.call("batchGet", { keys: ["k"] })).results).toMatchObject([{ error: inMessage }]);
});

test("a call's gRPC deadline reaches the backend", async () => {
  let leftMs = 0;
  const { call } = await startService((store) => ({
    execute(op, done) {
      leftMs = op.deadlineMs - store.now();
      store.execute(op, done);
    },
  }));
  await call("set", { key: "k" }, 40_000);
  expect(leftMs).toBeGreaterThan(10_000);
  expect(leftMs).toBeLessThanOrEqual(40_100);
});

test.each(["2592000S", "43200M", "720H", "99999999H"])(
  "a timeout of %s is long, and has not passed",
  async (timeout) => {
    let leftMs = 0;
    const { address } = await startService((store) => ({
      execute(op, done) {
        leftMs = op.deadlineMs - store.now();
        store.execute(op, done);
      },
    }));
    const session = connect(`http://${address}`).on("error", () => undefined);
    onTestFinished(() => session.destroy());
    const stream = session.request({
      ":method": "POST",
      ":path": "/hypercache.v1.CacheService/Get",
      "content-type": "application/grpc",
      "grpc-timeout": timeout,
    });
    const request = encode(wire.GetRequest, { key: "k" });
    stream.end(Buffer.from([0, 0, 0, 0, request.length, ...request]));
    await once(stream.resume(), "end");
    expect(leftMs).toBeGreaterThan(10_000);
  },
);

test("a batch answers in order, duplicates included, and says which values did not fit", async () => {
  const { call } = await startService();
  const items = ["1", "2"].map((text) => complete(wire.SetRequest, { key: "twice", value: bytes(text) }));
  await call("batchSet", { items });
  await call("set", { key: "large", value: Buffer.alloc(MAX_VALUE_BYTES) });
  const { results } = await call("batchGet", { keys: ["twice", ...new Array(9).fill("large"), "absent"] });
  expect(String(results[0].item?.value)).toBe("2");
  expect(results.map(({ error, item }) => error?.code ?? item?.value.length)).toEqual([
    ...[1, ...new Array(8).fill(MAX_VALUE_BYTES), "TOO_LARGE"],
    undefined,
  ]);
});

test("health follows the backend's readiness, and ends with the node", async () => {
  const state = { isReady: false, announce: () => {} };
  const { address, closing } = await startService(() => ({
    isReady: () => state.isReady,
    onChange: (listener) => ((state.announce = listener), () => undefined),
  }));
  const channel = createChannel(address, undefined, { "grpc.enable_http_proxy": 0 });
  onTestFinished(() => channel.close());
  const health = createClient(HealthDefinition, channel);
  const updates = health.watch({ service: "" })[Symbol.asyncIterator]();
  const next = async () => (await updates.next()).value.status;

  expect(await next()).toBe(SERVING_STATUS.NOT_SERVING);
  state.isReady = true;
  state.announce();
  expect(await next()).toBe(SERVING_STATUS.SERVING);
  expect(await health.check({ service: "hypercache.v1.CacheService" })).toEqual({
    status: SERVING_STATUS.SERVING,
  });
  await expect(health.check({ service: "other" })).rejects.toThrow("NOT_FOUND");
  closing.abort();
  expect(await next()).toBe(SERVING_STATUS.NOT_SERVING);
  await expect(next()).rejects.toThrow("UNAVAILABLE");
});
