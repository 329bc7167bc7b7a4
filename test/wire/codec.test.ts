import fc from "fast-check";
import { describe, expect, test } from "vitest";
import * as wire from "../../gen/hypercache/v1/cache.js";
import { CacheError } from "../../src/model/errors.js";
import { CONSISTENCIES, newOperation, type Operation, type Result } from "../../src/model/operation.js";
import { operationError } from "../../src/model/validate.js";
import { decodeBatch } from "../../src/rpc/cache/batch.js";
import { CACHE_SERVICE } from "../../src/rpc/cache/definition.js";
import { toItemMessage } from "../../src/rpc/codec/messages.js";
import { encodePipelineRequest, IncomingBatch } from "../../src/rpc/codec/requests.js";
import { finishPipelineResponse, ResponseDecoder, writeResult } from "../../src/rpc/codec/responses.js";
import { Writer } from "../../src/rpc/codec/writer.js";
import { toErrorMessage } from "../../src/rpc/errors.js";
import { answers, operations, unsigned } from "./arbitraries.js";
import { encode, raw } from "./messages.js";

/** Field 24, which holds a number, the text of a key, and another group. */
const GROUP = "c301" + "0805" + "0a0178" + "13" + "14" + "c401";
const RUNS = { seed: 20_260, numRuns: 200 };

/** Each generated encoder picks the fields of its own message. */
function generatedOperation(op: Operation): wire.Operation {
  const request = {
    ...op,
    consistency: op.consistency === undefined ? 0 : CONSISTENCIES.indexOf(op.consistency) + 1,
    ifAbsent: op.ifAbsent || undefined,
    ifVersion: op.ifVersion || undefined,
    lease: op.lease || undefined,
  };
  const { id, deadlineMs, notBeforeMs, trace: traceparent } = op;
  return { id, deadlineMs, notBeforeMs, traceparent, [op.kind]: request };
}

const generatedRequest = (ops: Operation[]) =>
  encode(wire.PipelineRequest, { operations: ops.map(generatedOperation), deadlineMs: 0 });

const ourRequest = (writer: Writer, ops: Operation[]) =>
  encodePipelineRequest(
    writer,
    ops.map((op) => ({ ...op, op })),
  );

function takeAll(message: Buffer) {
  const batch = new IncomingBatch(message);
  return Array.from({ length: batch.remaining }, () => ({ op: batch.take(), fault: batch.fault }));
}

type Answer = { op: Operation; result: Result };

function generatedResult({ op: { id, kind }, result }: Answer): wire.OperationResult {
  if (result.error) return { id, error: toErrorMessage(result.error) };
  const response = {
    ...result,
    found: kind === "get" ? result.item !== undefined : result.applied,
    stored: result.applied,
    deleted: result.applied,
    value: result.counter,
    item: result.item && toItemMessage(result.item),
    node: result.node === "self" ? "" : result.node,
    owners: [],
  };
  return { id, [kind]: response };
}

const generatedResponse = (list: Answer[], timeMs: number) =>
  encode(wire.PipelineResponse, { results: list.map(generatedResult), timeMs, node: "self" });

/** Comparing long buffers byte by byte is what would make these tests slow. */
const plain = (value: unknown): unknown =>
  JSON.stringify(value, function (this: Record<string, unknown>, name, field) {
    const original = this[name];
    if (original instanceof Uint8Array) return Buffer.from(original).toString("latin1");
    return original instanceof CacheError ? toErrorMessage(original) : field;
  });

describe("the hand-written codec agrees with the generated one", () => {
  test("on reading requests", () => {
    fc.assert(
      fc.property(operations, (ops) => {
        expect(plain(takeAll(generatedRequest(ops)))).toBe(plain(ops.map((op) => ({ op }))));
      }),
      RUNS,
    );
  });

  test("on writing requests, also when later messages have been written since", () => {
    const writer = new Writer();
    fc.assert(
      fc.property(operations, operations, (ops, later) => {
        const message = ourRequest(writer, ops);
        ourRequest(writer, later);
        const { operations, deadlineMs } = wire.PipelineRequest.decode(message);
        for (const read of operations) read.deadlineMs ||= deadlineMs;
        expect(plain(operations)).toBe(plain(wire.PipelineRequest.decode(generatedRequest(ops)).operations));
        expect(plain(takeAll(message))).toBe(plain(ops.map((op) => ({ op }))));
      }),
      RUNS,
    );
  });

  test("on writing responses", () => {
    const writer = new Writer();
    fc.assert(
      fc.property(answers, unsigned, (list, timeMs) => {
        for (const { op, result } of list) writeResult(writer, op, result, "self");
        expect(plain(wire.PipelineResponse.decode(finishPipelineResponse(writer, "self", timeMs)))).toBe(
          plain(wire.PipelineResponse.decode(generatedResponse(list, timeMs))),
        );
      }),
      RUNS,
    );
  });

  test("on reading responses", () => {
    const decoder = new ResponseDecoder();
    fc.assert(
      fc.property(answers, unsigned, (list, timeMs) => {
        const ids = list.map(({ op }) => op.id);
        const results = list.map(({ result }) => result);
        expect(plain(decoder.decode(generatedResponse(list, timeMs)))).toBe(
          plain({ node: "self", timeMs, ids, results }),
        );
      }),
      RUNS,
    );
  });

  test("on skipping the fields of a newer client, of every wire type", () => {
    const unknown = Buffer.from(
      "a00105" + "a9010102030405060708" + "b201026869" + "bd0101020304" + GROUP,
      "hex",
    );
    const nest = (tag: number, ...parts: Buffer[]) =>
      Buffer.concat([Buffer.of(tag, Buffer.concat(parts).length), ...parts]);
    const get = nest(0x12, unknown, nest(0x0a, Buffer.from("k")));
    const message = Buffer.concat([unknown, nest(0x0a, unknown, get, Buffer.of(0x08, 7)), unknown]);
    expect(wire.PipelineRequest.decode(message).operations).toMatchObject([{ id: 7, get: { key: "k" } }]);
    expect(takeAll(message)).toEqual([{ op: { ...newOperation("get", "k"), id: 7 } }]);
  });
});

describe("a field that comes more than once is read as protobuf prescribes", () => {
  const join = (...fields: Parameters<typeof raw>[0][]) => Buffer.concat(fields.map(raw));
  const readOperation = (operation: Buffer) => takeAll(raw({ 1: operation }))[0];
  const readResult = (result: Buffer) => new ResponseDecoder().decode(raw({ 1: result })).results[0];
  const value = Buffer.from("v");

  test("the last request of a oneof wins, with nothing left of the others", () => {
    const set = raw({ 1: "a", 3: value, 4: 5, 7: 0 });
    expect(readOperation(join({ 1: 7, 8: 9 }, { 3: set }, { 4: raw({ 1: "b" }) }))).toEqual({
      op: { ...newOperation("delete", "b"), id: 7, deadlineMs: 9 },
    });
    expect(readOperation(join({ 3: set }, { 2: raw({}) }, { 3: raw({ 1: "c" }) }))).toEqual({
      op: newOperation("set", "c"),
    });
  });

  test("a request in two parts is merged, and only its last condition is judged", () => {
    const parts = (first: number, second?: number) =>
      readOperation(
        join({ 3: raw({ 1: "a", 4: 5, 7: first }) }, { 3: raw({ 1: "b", 3: value, 7: second ?? [] }) }),
      );
    expect(parts(0, 2)).toEqual({ op: { ...newOperation("set", "b"), value, ttlMs: 5, ifVersion: 2 } });
    for (const { fault } of [parts(2, 0), parts(0)]) expect(fault?.message).toMatch(/version .* not 0/);
  });

  test("and so are results", () => {
    const hit = { 2: raw({ 1: 1, 2: raw({ 2: value }) }) };
    const failure = { 15: raw({ 1: "NO_ROOM" }) };
    expect(readResult(join(hit, { 2: raw({ 2: raw({ 3: 4 }) }) })).item).toMatchObject({ value, version: 4 });
    expect(readResult(join(hit, failure, { 15: raw({ 2: "full" }) }))).toMatchObject({
      item: undefined,
      error: { code: "NO_ROOM", message: "full" },
    });
    expect(readResult(join(failure, { 3: raw({ 1: 1 }) }, { 3: raw({ 2: 4 }) }))).toMatchObject({
      error: undefined,
      applied: true,
      version: 4,
    });
  });
});

test.each([
  ["has no end", "c3010805"],
  ["ends as another", "c301cc01"],
  ["never began", "c401"],
  ["is nested without limit", "c301".repeat(100_000) + "c401".repeat(100_000)],
])("a group that %s is refused", (_, hex) => {
  expect(() => takeAll(Buffer.from(hex, "hex"))).toThrow(/not valid protobuf/);
});

describe("damaged messages give only clean errors", () => {
  const edit = fc.tuple(fc.nat(), fc.nat(3), fc.uint8Array({ maxLength: 11 }));
  const damaged = (valid: fc.Arbitrary<Buffer>) => {
    const samples = fc.sample(valid, RUNS).filter(({ length }) => length < 1_000);
    return fc
      .tuple(fc.constantFrom(...samples), fc.array(edit, { minLength: 1, maxLength: 3 }))
      .map(([message, edits]) =>
        edits.reduce((before, [place, removed, added]) => {
          const at = place % (before.length + 1);
          return Buffer.concat([before.subarray(0, at), added, before.subarray(at + removed)]);
        }, message),
      );
  };

  /** Also checks that the damage is neither always fatal nor never. */
  function fuzz(messages: fc.Arbitrary<Buffer>, read: (message: Buffer) => unknown) {
    const seen = new Set<string>();
    fc.assert(
      fc.property(messages, (message) => {
        try {
          read(message);
          seen.add("read");
        } catch (error) {
          if (!(error instanceof CacheError)) throw error;
          seen.add(error.code);
        }
      }),
      { ...RUNS, numRuns: 4_000 },
    );
    expect(seen).toEqual(new Set(["read", "BAD_REQUEST"]));
  }

  test("in a pipeline request, and what passes validation can be sent on unchanged", () => {
    const writer = new Writer();
    fuzz(damaged(operations.map(generatedRequest)), (message) => {
      for (const { op, fault } of takeAll(message)) {
        expect((fault ?? { code: "BAD_REQUEST" }).code).toBe("BAD_REQUEST");
        if (fault ?? operationError(op, 1_000)) continue;
        const sent = { ...op, deadlineMs: 0, trace: "" };
        expect(plain(takeAll(ourRequest(writer, [sent])))).toBe(plain([{ op: sent }]));
      }
    });
  });

  test("in a pipeline response", () => {
    const decoder = new ResponseDecoder();
    fuzz(damaged(answers.map((list) => generatedResponse(list, 1))), (message) => decoder.decode(message));
  });

  test("in a unary request", () => {
    const sets = operations.map((ops) => ops.flatMap((op) => generatedOperation(op).set ?? []));
    const batches = sets.map((items) => encode(wire.BatchSetRequest, { items, consistency: 1 }));
    fuzz(damaged(batches), (message) => decodeBatch("set", message));
    fuzz(damaged(batches), (message) => CACHE_SERVICE.methods.get.requestType.decode(message));
  });
});
