/**
 * The packed bodies of Forward. A part in brackets is there when its flag is.
 *
 *     operation  u8 kind, u8 consistency, u8 flags, f64 id, text key, f64 deadlineMs, [blob value],
 *                [f64 ttlMs], [f64 ifVersion, leaseMs, lease, delta, notBeforeMs], [text trace]
 *     result     u8 flags, text node, f64 version, [f64 counter, lease], [text code, message], [item]
 *     item       text key, blob value, u32 size, f64 version, text origin,
 *                f64 ttlMs, expiresAtMs, updatedAtMs, u8 pinned
 */
import {
  CONSISTENCIES,
  type Item,
  newOperation,
  newResult,
  type Operation,
  OPERATION_KINDS,
  type Result,
} from "../../../model/operation.js";
import type { ForwardReply, ForwardRequest } from "../../../replication/messages.js";
import { errorOf } from "../fields.js";
import { flag, type Packer, type Packing, type Unpacker } from "./packing.js";

const LEVELS = [undefined, ...CONSISTENCIES];

// Flags of an operation.
const METADATA_ONLY = 1;
const PINNED = 2;
const IF_ABSENT = 4;
const HAS_VALUE = 8;
const HAS_TTL = 16;
const HAS_RARE_FIELDS = 32;
const TRACED = 64;

// Flags of a result.
const APPLIED = 1;
const HAS_NUMBERS = 2;
const FAILED = 4;
const OUTCOME_UNKNOWN = 8;
const HAS_ITEM = 16;

function writeOperation(out: Packer, op: Operation): void {
  const rare =
    op.ifVersion !== 0 || op.leaseMs !== 0 || op.lease !== 0 || op.delta !== 0 || op.notBeforeMs !== 0;
  const switches =
    flag(op.metadataOnly, METADATA_ONLY) | flag(op.pinned, PINNED) | flag(op.ifAbsent, IF_ABSENT);
  const parts = flag(op.value.length > 0, HAS_VALUE) | flag(op.ttlMs !== 0, HAS_TTL);
  out.u8(OPERATION_KINDS.indexOf(op.kind));
  out.u8(LEVELS.indexOf(op.consistency));
  out.u8(switches | parts | flag(rare, HAS_RARE_FIELDS) | flag(op.trace !== "", TRACED));
  out.f64(op.id);
  out.text(op.key);
  out.f64(op.deadlineMs);
  if (op.value.length > 0) out.blob(op.value);
  if (op.ttlMs !== 0) out.f64(op.ttlMs);
  if (rare)
    for (const field of [op.ifVersion, op.leaseMs, op.lease, op.delta, op.notBeforeMs]) out.f64(field);
  if (op.trace !== "") out.text(op.trace);
}

function readOperation(input: Unpacker): Operation {
  const op = newOperation(input.choice(OPERATION_KINDS, "a kind of operation"), "");
  op.consistency = input.choice(LEVELS, "a consistency");
  const flags = input.u8();
  op.metadataOnly = (flags & METADATA_ONLY) !== 0;
  op.pinned = (flags & PINNED) !== 0;
  op.ifAbsent = (flags & IF_ABSENT) !== 0;
  op.id = input.f64();
  op.key = input.text();
  op.deadlineMs = input.f64();
  if (flags & HAS_VALUE) op.value = input.blob();
  if (flags & HAS_TTL) op.ttlMs = input.f64();
  if (flags & HAS_RARE_FIELDS) {
    op.ifVersion = input.f64();
    op.leaseMs = input.f64();
    op.lease = input.f64();
    op.delta = input.f64();
    op.notBeforeMs = input.f64();
  }
  if (flags & TRACED) op.trace = input.text();
  return op;
}

function writeItem(out: Packer, item: Item): void {
  out.text(item.key);
  out.blob(item.value);
  out.u32(item.size);
  out.f64(item.version);
  out.text(item.origin);
  out.f64(item.ttlMs);
  out.f64(item.expiresAtMs);
  out.f64(item.updatedAtMs);
  out.u8(Number(item.pinned));
}

function readItem(input: Unpacker): Item {
  return {
    key: input.text(),
    // A copy, because whoever gets an item may keep it.
    value: Buffer.from(input.blob()),
    size: input.u32(),
    version: input.version(),
    origin: input.text(),
    ttlMs: input.f64(),
    expiresAtMs: input.f64(),
    updatedAtMs: input.f64(),
    pinned: input.u8() !== 0,
  };
}

function writeResult(out: Packer, { error, item, applied, version, counter, lease, node }: Result): void {
  const hasNumbers = counter !== 0 || lease !== 0;
  const failure = flag(error !== undefined, FAILED) | flag(error?.outcome === "unknown", OUTCOME_UNKNOWN);
  out.u8(
    flag(applied, APPLIED) | flag(hasNumbers, HAS_NUMBERS) | failure | flag(item !== undefined, HAS_ITEM),
  );
  out.text(node);
  out.f64(version);
  if (hasNumbers) {
    out.f64(counter);
    out.f64(lease);
  }
  if (error !== undefined) {
    out.text(error.code);
    out.text(error.message);
  }
  if (item !== undefined) writeItem(out, item);
}

function readResult(input: Unpacker): Result {
  const flags = input.u8();
  const result = newResult(input.text());
  result.applied = (flags & APPLIED) !== 0;
  result.version = input.version();
  if (flags & HAS_NUMBERS) {
    result.counter = input.f64();
    result.lease = input.f64();
  }
  if (flags & FAILED) result.error = errorOf(input.text(), input.text(), (flags & OUTCOME_UNKNOWN) !== 0);
  if (flags & HAS_ITEM) result.item = readItem(input);
  return result;
}

export const FORWARD_REQUEST: Packing<ForwardRequest> = {
  write(out, { hops, operations }) {
    out.u8(hops);
    out.list(operations, writeOperation);
  },
  read: (input) => ({ hops: input.u8(), operations: input.list(readOperation) }),
};

export const FORWARD_REPLY: Packing<ForwardReply> = {
  write(out, { ids, results }) {
    out.list(ids, (_, id) => out.f64(id));
    out.list(results, writeResult);
  },
  read(input) {
    const ids = input.list(() => input.f64());
    const results = input.list(readResult);
    if (ids.length !== results.length)
      throw new Error(`it has ${results.length} results for ${ids.length} ids`);
    return { ids, results };
  },
};
