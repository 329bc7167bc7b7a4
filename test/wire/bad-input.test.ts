import { describe, expect, test } from "vitest";
import { Outcome } from "../../gen/hypercache/v1/cache.js";
import { MAX_BATCH_ITEMS, MAX_KEY_BYTES } from "../../src/model/limits.js";
import { OPERATION_KINDS, type OperationKind } from "../../src/model/operation.js";
import { raw } from "./messages.js";
import { MAX_VALUE_BYTES, type Method, startService } from "./service.js";

const STATUS_OF = { BAD_REQUEST: "INVALID_ARGUMENT", TOO_LARGE: "RESOURCE_EXHAUSTED" };
const hex = (digits: string) => Buffer.from(digits, "hex");
const bad = (
  kind: OperationKind,
  request: Buffer,
  cause: string,
  code: keyof typeof STATUS_OF = "BAD_REQUEST",
) => ({
  kind,
  request,
  cause,
  code,
});

const BAD_OPERATIONS = {
  ...Object.fromEntries(
    OPERATION_KINDS.map((kind) => [`${kind} with no key`, bad(kind, raw({}), "key is empty")]),
  ),
  "a blank key": bad("set", raw({ 1: " \t\u3000" }), "only white space"),
  "a long key": bad("set", raw({ 1: "é".repeat(MAX_KEY_BYTES / 2) + "x" }), "8193 bytes"),
  "a key that is not UTF-8": bad("set", raw({ 1: hex("6bff") }), "well-formed"),
  "a key with a lone surrogate": bad("set", raw({ 1: hex("6beda080") }), "well-formed"),
  "a key in an overlong encoding": bad("delete", raw({ 1: hex("c1ab") }), "well-formed"),
  "a negative TTL": bad("set", raw({ 1: "k", 4: -1 }), "not -1"),
  "the largest TTL": bad("touch", raw({ 1: "k", 4: 2n ** 63n - 1n }), "TTL must be"),
  "a negative lease time": bad("get", raw({ 1: "k", 4: -5 }), "not -5"),
  "an oversized value": bad(
    "set",
    raw({ 1: "k", 3: Buffer.alloc(MAX_VALUE_BYTES + 1) }),
    "limit is",
    "TOO_LARGE",
  ),
  "version 0": bad("delete", raw({ 1: "k", 7: 0 }), "version must be"),
  "a version of 2^53": bad("set", raw({ 1: "k", 7: 2n ** 53n }), "version must be"),
  "a lease of 2^64 - 1": bad("set", raw({ 1: "k", 8: -1 }), "lease must be"),
  "a delta of 2^53": bad("increment", raw({ 1: "k", 9: 2n ** 54n }), "delta must be"),
  "a delta of -2^63": bad("increment", raw({ 1: "k", 9: -1 }), "delta must be"),
  "two conditions": bad("set", raw({ 1: "k", 6: 1, 7: 5 }), "one condition"),
  "an unknown consistency": bad("set", raw({ 1: "k", 2: 9 }), "not 9"),
  "a field that is cut short": bad("set", hex("0a016b1a05ff"), "protobuf"),
  "a number with no end": bad("set", hex("0a016b20" + "ff".repeat(11)), "protobuf"),
  "an unknown wire type": bad("set", hex("0a016b1f"), "protobuf"),
};

const fieldOf = (kind: OperationKind) => 2 + OPERATION_KINDS.indexOf(kind);
const operation = (id: number, kind: OperationKind, request: Buffer) =>
  raw({ 1: id, [fieldOf(kind)]: request });

/** A node that holds one key, and a check that it still holds just that. */
async function startWithOneKey() {
  const service = await startService();
  const { version } = await service.call("set", { key: "k", value: Buffer.from("1") });
  const expectUnchanged = async () =>
    expect((await service.call("scan", { withValues: true })).items).toMatchObject([
      { key: "k", value: Buffer.from("1"), version, ttlMs: 0 },
    ]);
  return { ...service, expectUnchanged };
}

describe("a bad operation is refused with its cause, and changes nothing", () => {
  const cases = Object.entries(BAD_OPERATIONS);

  test("as a unary call", async () => {
    const { call, expectUnchanged } = await startWithOneKey();
    for (const [name, { kind, request, cause, code }] of cases) {
      await expect(call(kind, request), name).rejects.toMatchObject({
        status: STATUS_OF[code],
        code,
        outcome: "not-applied",
        details: expect.stringContaining(cause),
      });
    }
    await expectUnchanged();
  });

  test("in a pipeline, where its neighbours go on", async () => {
    const { stream, refused, expectUnchanged } = await startWithOneKey();
    const { call, replies, ended } = stream("pipeline");
    const operations = cases.flatMap(([, { kind, request }], index) => [
      operation(2 * index, kind, request),
      operation(2 * index + 1, "get", raw({ 1: "k" })),
    ]);
    call.end(raw({ 1: operations }));
    expect(await ended).toMatchObject({ status: "OK" });

    const results = replies.flatMap((reply) => reply.results).sort((a, b) => a.id - b.id);
    for (const [index, [name, { cause, code }]] of cases.entries()) {
      const error = { code, message: expect.stringContaining(cause), outcome: Outcome.OUTCOME_NOT_APPLIED };
      expect(results.slice(2 * index, 2 * index + 2), name).toMatchObject([
        { error },
        { get: { found: true } },
      ]);
    }
    expect(refused).toEqual(cases.map(([, { code }]) => code));
    await expectUnchanged();
  });

  test("in a batch, where its neighbours go on", async () => {
    const { call, expectUnchanged } = await startWithOneKey();
    const sets = Object.values(BAD_OPERATIONS).filter(({ kind }) => kind === "set");
    const items = [...sets.map(({ request }) => request), raw({ 1: "good" })];
    expect((await call("batchSet", raw({ 1: items }))).results).toMatchObject([
      ...sets.map(({ code }) => ({ stored: false, error: { code } })),
      { key: "good", stored: true, error: undefined },
    ]);
    const keys = raw({ 1: ["", hex("ff"), "good"] });
    const refusal = { error: { code: "BAD_REQUEST" } };
    expect((await call("batchGet", keys)).results).toMatchObject([refusal, refusal, { found: true }]);
    expect((await call("batchDelete", keys)).results).toMatchObject([refusal, refusal, { deleted: true }]);
    await expectUnchanged();
  });
});

test("a bad call is refused as a whole, and changes nothing", async () => {
  const { call, stream, expectUnchanged } = await startWithOneKey();
  const tooMany = (entry: string | Buffer) => raw({ 1: new Array(MAX_BATCH_ITEMS + 1).fill(entry) });
  const tooHeavy = raw({ 1: new Array(8).fill(raw({ 1: "k", 3: Buffer.alloc(MAX_VALUE_BYTES) })) });
  const calls: [Method, Buffer, keyof typeof STATUS_OF][] = [
    ["batchGet", tooMany("k"), "TOO_LARGE"],
    ["batchDelete", tooMany("k"), "TOO_LARGE"],
    ["batchSet", tooMany(raw({ 1: "k" })), "TOO_LARGE"],
    ["batchSet", tooHeavy, "TOO_LARGE"],
    ["batchDelete", Buffer.concat([raw({ 1: "k" }), hex("0a7f")]), "BAD_REQUEST"],
    ["scan", raw({ 1: hex("ff") }), "BAD_REQUEST"],
    ["scan", raw({ 2: "[a" }), "BAD_REQUEST"],
    ["scan", raw({ 3: "not a cursor" }), "BAD_REQUEST"],
    ["scan", raw({ 4: -1 }), "BAD_REQUEST"],
    ["clear", raw({}), "BAD_REQUEST"],
    ["clear", raw({ 1: "" }), "BAD_REQUEST"],
    ["clear", raw({ 2: 0 }), "BAD_REQUEST"],
    ["clear", raw({ 1: "k", 2: 1 }), "BAD_REQUEST"],
    ["clear", raw({ 2: 1, 3: 9 }), "BAD_REQUEST"],
    ["clear", hex("10010a7f"), "BAD_REQUEST"],
  ];
  for (const [index, [method, request, code]] of calls.entries()) {
    const refusal = { status: STATUS_OF[code], code, outcome: "not-applied" };
    await expect(call(method, request), `${method} ${index}`).rejects.toMatchObject(refusal);
  }
  const watch = stream("watch");
  watch.call.end(raw({ 1: hex("ff") }));
  expect(await watch.ended).toMatchObject({ status: "INVALID_ARGUMENT" });
  await expectUnchanged();
});

test("a pipelined operation with no request, a bad last request or a passed deadline fails alone", async () => {
  const { stream, expectUnchanged } = await startWithOneKey();
  const { call, replies, ended } = stream("pipeline");
  const key = raw({ 1: "k" });
  call.end(
    raw({
      1: [
        raw({ 1: 1 }),
        raw({ 1: 2, [fieldOf("get")]: key, [fieldOf("delete")]: raw({}) }),
        raw({ 1: 3, [fieldOf("delete")]: key, 8: 1 }),
        raw({ 1: 4, [fieldOf("delete")]: key, 9: -1 }),
        raw({ 1: 5, [fieldOf("get")]: key, 8: -1 }),
      ],
    }),
  );
  await ended;
  const results = replies.flatMap((reply) => reply.results).sort((a, b) => a.id - b.id);
  expect(results.map(({ error, get }) => error?.code ?? get?.found)).toEqual([
    ...["BAD_REQUEST", "BAD_REQUEST", "DEADLINE_EXCEEDED", "BAD_REQUEST"],
    true,
  ]);
  await expectUnchanged();
});

test("a message that cannot be cut into operations runs none, and ends the stream after the earlier answers", async () => {
  const { stream, expectUnchanged } = await startWithOneKey();
  const { call, replies, ended } = stream("pipeline");
  call.write(raw({ 1: operation(1, "get", raw({ 1: "k" })) }));
  call.write(Buffer.concat([raw({ 1: operation(2, "delete", raw({ 1: "k" })) }), hex("0a7f")]));
  expect(await ended).toMatchObject({ status: "INVALID_ARGUMENT", outcome: "not-applied" });
  expect(replies.flatMap((reply) => reply.results)).toMatchObject([{ id: 1, get: { found: true } }]);
  await expectUnchanged();
});

test("keys that only look damaged are kept apart, and come back exactly", async () => {
  const { call } = await startService();
  const keys = [
    "\ufffd",
    "\ufeffk",
    "k",
    " k",
    "\0",
    "__proto__",
    "é",
    "e\u0301",
    "😀".repeat(MAX_KEY_BYTES / 4),
  ];
  for (const key of keys) await call("set", { key, value: Buffer.from(key) });
  const { results } = await call("batchGet", { keys });
  expect(results.map(({ item }) => String(item?.value))).toEqual(keys);
  expect((await call("scan", { prefix: "\ufeff", withValues: true })).items).toMatchObject([
    { value: Buffer.from("\ufeffk") },
  ]);
});
