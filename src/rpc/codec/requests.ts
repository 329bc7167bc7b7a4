/**
 * PipelineRequest and the messages in it, straight to and from `Operation`. The generated code builds
 * three objects for each operation, reads 64-bit numbers through BigInt and text, and lets one bad
 * field fail a whole batch. Property tests hold this to the same wire format.
 */
import { CacheError, toCacheError } from "../../model/errors.js";
import {
  CONSISTENCIES,
  type Consistency,
  newOperation,
  OPERATION_KINDS,
  type Operation,
  type OperationKind,
} from "../../model/operation.js";
import { tokenError } from "../../model/validate.js";
import { BYTES, Reader, tag, VARINT } from "./reader.js";
import type { Writer } from "./writer.js";

const BATCH_OPERATION = tag(1, BYTES);
const BATCH_DEADLINE = tag(2, VARINT);

const ID = tag(1, VARINT);
/** The `request` and `response` oneofs number the kinds from here, in the order of OPERATION_KINDS. */
const FIRST_KIND_FIELD = 2;
const DEADLINE = tag(8, VARINT);
const NOT_BEFORE = tag(9, VARINT);
const TRACEPARENT = tag(10, BYTES);

// The six request messages give one number to one meaning, except for the two that only a get has.
const KEY = tag(1, BYTES);
const CONSISTENCY = tag(2, VARINT);
const METADATA_ONLY = tag(3, VARINT);
const LEASE_MS = tag(4, VARINT);
const VALUE = tag(3, BYTES);
const TTL_MS = tag(4, VARINT);
const PINNED = tag(5, VARINT);
const IF_ABSENT = tag(6, VARINT);
const IF_VERSION = tag(7, VARINT);
const LEASE = tag(8, VARINT);
const DELTA = tag(9, VARINT);

/** Every tag, length and number of one operation. */
const OVERHEAD_BYTES = 128;
/** Version 00 of a traceparent has 55 characters. A far longer one is ignored. */
const MAX_TRACEPARENT_LENGTH = 256;
/** Enough for their cache misses to overlap, and few enough that what is fetched stays in the cache. */
const READ_AHEAD = 32;

const NO_REQUEST = new CacheError("BAD_REQUEST", "the operation has no request that this node knows");
/** A version or lease that is present and 0. In an operation, 0 itself means that there is none. */
const EXPLICIT_ZERO = -1;

export function tagOfKind(kind: OperationKind): number {
  return tag(FIRST_KIND_FIELD + OPERATION_KINDS.indexOf(kind), BYTES);
}

export function kindOfTag(fieldTag: number): OperationKind | undefined {
  const index = (fieldTag >> 3) - FIRST_KIND_FIELD;
  const isKind = (fieldTag & 7) === BYTES && index >= 0 && index < OPERATION_KINDS.length;
  return isKind ? OPERATION_KINDS[index] : undefined;
}

export function encodeConsistency(consistency: Consistency | undefined): number {
  return consistency === undefined ? 0 : CONSISTENCIES.indexOf(consistency) + 1;
}

/** An unknown number is passed on as it is, for validation to refuse by name. */
export function decodeConsistency(value: number): Consistency | undefined {
  return value === 0 ? undefined : (CONSISTENCIES[value - 1] ?? (value as unknown as Consistency));
}

/** What a client sends for one operation. Its fields replace those of the same name in `op`. */
export interface Outgoing {
  readonly op: Operation;
  readonly id: number;
  readonly deadlineMs: number;
  readonly notBeforeMs: number;
}

/** The operations must be valid. */
export function encodePipelineRequest(writer: Writer, batch: readonly Outgoing[]): Buffer {
  const sharedDeadlineMs = batch.length > 0 && batch.every(hasDeadline) ? batch[0].deadlineMs : 0;
  for (const { op, id, deadlineMs, notBeforeMs } of batch) {
    writer.reserve(OVERHEAD_BYTES + 3 * (op.key.length + op.trace.length) + op.value.length);
    const operation = writer.open(BATCH_OPERATION);
    writer.uint(ID, id);
    const request = writer.open(tagOfKind(op.kind));
    writeRequest(writer, op);
    writer.close(request);
    if (deadlineMs !== sharedDeadlineMs) writer.uint(DEADLINE, deadlineMs);
    writer.uint(NOT_BEFORE, notBeforeMs);
    writer.text(TRACEPARENT, op.trace);
    writer.close(operation);
  }
  writer.reserve(OVERHEAD_BYTES);
  writer.uint(BATCH_DEADLINE, sharedDeadlineMs);
  return writer.finish();
}

function hasDeadline({ deadlineMs }: Outgoing): boolean {
  return deadlineMs !== 0;
}

function writeRequest(writer: Writer, op: Operation): void {
  writer.text(KEY, op.key);
  writer.uint(CONSISTENCY, encodeConsistency(op.consistency));
  if (op.kind === "get") {
    writer.bool(METADATA_ONLY, op.metadataOnly);
    writer.uint(LEASE_MS, op.leaseMs);
    return;
  }
  writer.bytes(VALUE, op.value);
  writer.uint(TTL_MS, op.ttlMs);
  writer.bool(PINNED, op.pinned);
  writer.bool(IF_ABSENT, op.ifAbsent);
  writer.uint(IF_VERSION, op.ifVersion);
  writer.uint(LEASE, op.lease);
  writer.sint(DELTA, op.delta);
}

/**
 * Reads a GetRequest, a SetRequest or the like into `op`, as its kind says, over what an earlier part of
 * the same message left there. Returns a fault in its conditions; the rest is left to `operationError`.
 */
export function readRequest(reader: Reader, end: number, op: Operation): CacheError | undefined {
  const { kind } = op;
  const isConditional = kind === "set" || kind === "delete";
  while (reader.hasMore(end)) {
    const field = reader.uint();
    if (field === KEY) op.key = reader.text();
    else if (field === VALUE && (kind === "set" || kind === "getOrSet")) op.value = reader.view();
    else if (field === CONSISTENCY) op.consistency = decodeConsistency(reader.int());
    else if (field === METADATA_ONLY && kind === "get") op.metadataOnly = reader.bool();
    else if (field === LEASE_MS && kind === "get") op.leaseMs = reader.int();
    else if (field === TTL_MS && kind !== "delete") op.ttlMs = reader.int();
    else if (field === PINNED && kind === "set") op.pinned = reader.bool();
    else if (field === IF_ABSENT && kind === "set") op.ifAbsent = reader.bool();
    else if (field === IF_VERSION && isConditional) op.ifVersion = reader.uint() || EXPLICIT_ZERO;
    else if (field === LEASE && isConditional) op.lease = reader.uint() || EXPLICIT_ZERO;
    else if (field === DELTA && kind === "increment") op.delta = reader.sint();
    else reader.skip(field);
  }
  return conditionError("version", op.ifVersion) ?? conditionError("lease", op.lease);
}

function conditionError(name: "version" | "lease", token: number): CacheError | undefined {
  return token === 0 ? undefined : tokenError(name, token === EXPLICIT_ZERO ? 0 : token);
}

/** Hands out the operations of one PipelineRequest a few at a time, so that a huge batch costs no more than its bytes. */
export class IncomingBatch {
  /** How many operations have not been taken yet. */
  remaining = 0;
  /** What was wrong with the operation that was taken last. */
  fault: CacheError | undefined = undefined;

  private readonly reader: Reader;
  private readonly deadlineMs: number = 0;
  /** Operations that have been read and not taken, the next one last, and their faults. */
  private readonly ahead: Operation[] = [];
  private readonly faults: (CacheError | undefined)[] = [];

  /** Throws, before any operation is taken, when the bytes cannot be cut into operations. */
  constructor(
    bytes: Buffer,
    private readonly onReadAhead?: (ops: readonly Operation[]) => void,
  ) {
    const reader = (this.reader = new Reader(bytes));
    while (reader.hasMore(bytes.length)) {
      const field = reader.uint();
      if (field === BATCH_OPERATION) this.remaining++;
      if (field === BATCH_DEADLINE) this.deadlineMs = reader.uint();
      else reader.skip(field);
    }
    reader.position = 0;
  }

  get bytes(): number {
    return this.reader.bytes.length;
  }

  /** Only while some remain. */
  take(): Operation {
    if (this.ahead.length === 0) this.readAhead();
    this.remaining--;
    this.fault = this.faults.pop();
    return this.ahead.pop()!;
  }

  private readAhead(): void {
    for (let count = Math.min(this.remaining, READ_AHEAD); count > 0; count--) this.readNext();
    this.ahead.reverse();
    this.faults.reverse();
    if (this.ahead.length > 1) this.onReadAhead?.(this.ahead);
  }

  private readNext(): void {
    const { reader } = this;
    for (let field = reader.uint(); field !== BATCH_OPERATION; field = reader.uint()) reader.skip(field);
    const end = reader.fieldEnd();
    const op = newOperation("get", "");
    try {
      this.faults.push(this.readOperation(end, op));
    } catch (thrown) {
      this.faults.push(toCacheError(thrown));
    }
    if (op.deadlineMs === 0) op.deadlineMs = this.deadlineMs;
    reader.position = end;
    this.ahead.push(op);
  }

  private readOperation(end: number, op: Operation): CacheError | undefined {
    const { reader } = this;
    let fault: CacheError | undefined = NO_REQUEST;
    while (reader.hasMore(end)) {
      const field = reader.uint();
      const kind = kindOfTag(field);
      if (field === ID) op.id = reader.uint() >>> 0;
      else if (kind !== undefined) {
        // In a oneof, a request of another kind replaces the one before. One of the same kind adds to it.
        if (fault !== NO_REQUEST && kind !== op.kind) clearRequest(op);
        op.kind = kind;
        fault = readRequest(reader, reader.fieldEnd(), op);
      } else if (field === DEADLINE) op.deadlineMs = reader.uint();
      else if (field === NOT_BEFORE) op.notBeforeMs = reader.uint();
      else if (field === TRACEPARENT) op.trace = reader.text();
      else reader.skip(field);
    }
    if (op.trace.length > MAX_TRACEPARENT_LENGTH) op.trace = "";
    return fault;
  }
}

function clearRequest(op: Operation): void {
  const { id, deadlineMs, notBeforeMs, trace } = op;
  Object.assign(op, newOperation(op.kind, ""), { id, deadlineMs, notBeforeMs, trace });
}
