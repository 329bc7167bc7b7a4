import fc from "fast-check";
import { CacheError, ERROR_CODES } from "../../src/model/errors.js";
import {
  CONSISTENCIES,
  failedResult,
  newOperation,
  newResult,
  OPERATION_KINDS,
  type Operation,
  type OperationKind,
  type Result,
} from "../../src/model/operation.js";

/** Mostly next to a power of two, where a varint gains a byte. */
const positive = fc.oneof(
  fc.maxSafeNat().map((value) => value || 1),
  fc
    .tuple(fc.integer({ min: 1, max: 53 }), fc.integer({ min: -1, max: 1 }))
    .map(([power, step]) => Math.min(2 ** power + step, Number.MAX_SAFE_INTEGER)),
);
export const unsigned = fc.oneof(fc.constant(0), positive);
const signed = fc.oneof(
  unsigned,
  positive.map((value) => -value),
);
const id = unsigned.map((value) => value % 2 ** 32);
export const text = fc.oneof(
  fc.string({ unit: "binary" }),
  fc.string({ unit: "binary-ascii", maxLength: 200, size: "max" }),
  fc.constantFrom("\ufeffmark", "\ufffd", "é".repeat(48), "k".repeat(8_192)),
);
const bytes = fc.oneof(
  { weight: 20, arbitrary: fc.uint8Array({ maxLength: 200, size: "max" }).map((list) => Buffer.from(list)) },
  { weight: 1, arbitrary: fc.constantFrom(16_200, 16_384, 70_000).map((size) => Buffer.alloc(size, size)) },
);

const byToken = [fc.constant({}), fc.record({ ifVersion: positive }), fc.record({ lease: positive })];
const FIELDS: Record<OperationKind, fc.Arbitrary<Partial<Operation>>> = {
  get: fc.record({ metadataOnly: fc.boolean(), leaseMs: unsigned }),
  set: fc
    .tuple(
      fc.record({ value: bytes, ttlMs: unsigned, pinned: fc.boolean() }),
      fc.oneof(...byToken, fc.constant({ ifAbsent: true })),
    )
    .map(([fields, condition]) => ({ ...fields, ...condition })),
  delete: fc.oneof(...byToken),
  getOrSet: fc.record({ value: bytes, ttlMs: unsigned }),
  increment: fc.record({ delta: signed, ttlMs: unsigned }),
  touch: fc.record({ ttlMs: unsigned }),
};
const envelope = fc.record({
  id,
  key: text,
  consistency: fc.constantFrom(undefined, ...CONSISTENCIES),
  deadlineMs: fc.oneof(fc.constant(77), unsigned),
  notBeforeMs: unsigned,
  trace: fc.string(),
});
const operation = fc
  .constantFrom(...OPERATION_KINDS)
  .chain((kind) =>
    fc
      .tuple(envelope, FIELDS[kind])
      .map(([common, own]) => ({ ...newOperation(kind, ""), ...common, ...own })),
  );
export const operations = fc.array(operation, { maxLength: 6 });

const item = fc
  .record({
    key: fc.constant(""),
    value: bytes,
    size: id,
    version: unsigned,
    origin: text,
    ttlMs: unsigned,
    expiresAtMs: unsigned,
    updatedAtMs: unsigned,
    pinned: fc.boolean(),
  })
  .map((fields) => ({ ...fields }));
const written = fc.record({ applied: fc.boolean(), version: unsigned });
const ANSWERS: Record<OperationKind, fc.Arbitrary<Partial<Result>>> = {
  get: fc.oneof(fc.record({ item }), fc.record({ lease: unsigned })),
  set: written,
  delete: written,
  touch: written,
  increment: fc.record({ applied: fc.constant(true), counter: signed, version: unsigned }),
  getOrSet: fc
    .record({ item, applied: fc.boolean() })
    .map((result) => ({ ...result, version: result.applied ? result.item.version : 0 })),
};
const failure = fc
  .tuple(fc.constantFrom(...ERROR_CODES), fc.string(), fc.constantFrom("unknown", "not-applied"))
  .map(([code, message, outcome]) => failedResult("self", new CacheError(code, message, { outcome })));
export const answer = fc.tuple(id, fc.constantFrom(...OPERATION_KINDS)).chain(([id, kind]) => {
  const success = fc
    .tuple(fc.constantFrom("self", "другой"), ANSWERS[kind])
    .map(([node, fields]) => ({ ...newResult(node), ...fields }));
  return fc
    .oneof({ weight: 5, arbitrary: success }, { weight: 1, arbitrary: failure })
    .map((result) => ({ op: { ...newOperation(kind, ""), id }, result }));
});
export const answers = fc.array(answer, { maxLength: 6 });
