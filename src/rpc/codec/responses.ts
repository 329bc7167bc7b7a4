/** PipelineResponse and the messages in it, straight to and from `Result`, for the reasons given in requests.ts. */
import type { Error as ErrorMessage } from "../../../gen/hypercache/v1/cache.js";
import { CacheError } from "../../model/errors.js";
import {
  type Item,
  newResult,
  NO_BYTES,
  type Operation,
  type OperationKind,
  type Result,
} from "../../model/operation.js";
import { fromErrorMessage, toErrorMessage } from "../errors.js";
import { BYTES, Reader, tag, VARINT } from "./reader.js";
import { kindOfTag, tagOfKind } from "./requests.js";
import type { Writer } from "./writer.js";

const BATCH_RESULT = tag(1, BYTES);
const BATCH_TIME = tag(2, VARINT);
const BATCH_NODE = tag(3, BYTES);

const ID = tag(1, VARINT);
const ERROR = tag(15, BYTES);
const ERROR_CODE = tag(1, BYTES);
const ERROR_MESSAGE = tag(2, BYTES);
const ERROR_OUTCOME = tag(3, VARINT);

/** `found`, `stored` or `deleted`; for an increment, `value`. */
const ANSWER = tag(1, VARINT);
const ITEM = tag(2, BYTES);
const VERSION = tag(2, VARINT);
const LEASE = tag(3, VARINT);
const NODE = tag(14, BYTES);

const ITEM_VALUE = tag(2, BYTES);
const ITEM_VERSION = tag(3, VARINT);
const ITEM_ORIGIN = tag(4, BYTES);
const ITEM_TTL_MS = tag(5, VARINT);
const ITEM_EXPIRES_AT = tag(6, VARINT);
const ITEM_LAST_UPDATED = tag(7, VARINT);
const ITEM_PINNED = tag(8, VARINT);
const ITEM_SIZE = tag(9, VARINT);

/** Every tag, length and number of one result. */
const OVERHEAD_BYTES = 128;

const NO_RESPONSE = new CacheError("INTERNAL", "the node sent a result of an unknown kind", {
  outcome: "unknown",
});

/** Adds one result to the PipelineResponse that `self` is writing. */
export function writeResult(writer: Writer, op: Operation, result: Result, self: string): void {
  const { error } = result;
  if (error !== undefined) return writeFailure(writer, op.id, error);
  writer.reserve(maxBytesOf(result));
  const record = writer.open(BATCH_RESULT);
  writer.uint(ID, op.id);
  const response = writer.open(tagOfKind(op.kind));
  writeAnswer(writer, op.kind, result);
  if (result.node !== self) writer.text(NODE, result.node);
  writer.close(response);
  writer.close(record);
}

export function writeFailure(writer: Writer, id: number, error: CacheError): void {
  const { code, message, outcome } = toErrorMessage(error);
  writer.reserve(OVERHEAD_BYTES + 3 * (code.length + message.length));
  const record = writer.open(BATCH_RESULT);
  writer.uint(ID, id);
  const body = writer.open(ERROR);
  writer.text(ERROR_CODE, code);
  writer.text(ERROR_MESSAGE, message);
  writer.uint(ERROR_OUTCOME, outcome);
  writer.close(body);
  writer.close(record);
}

export function finishPipelineResponse(writer: Writer, self: string, timeMs: number): Buffer {
  writer.reserve(OVERHEAD_BYTES + 3 * self.length);
  writer.uint(BATCH_TIME, timeMs);
  writer.text(BATCH_NODE, self);
  return writer.finish();
}

function maxBytesOf({ item, node }: Result): number {
  return (
    OVERHEAD_BYTES + 3 * node.length + (item === undefined ? 0 : item.value.length + 3 * item.origin.length)
  );
}

function writeAnswer(writer: Writer, kind: OperationKind, result: Result): void {
  const { item } = result;
  if (kind === "increment") writer.sint(ANSWER, result.counter);
  else writer.bool(ANSWER, kind === "get" ? item !== undefined : result.applied);
  if (kind !== "get" && kind !== "getOrSet") writer.uint(VERSION, result.version);
  else if (item !== undefined) writeItem(writer, item);
  if (kind === "get") writer.uint(LEASE, result.lease);
}

function writeItem(writer: Writer, item: Item): void {
  const body = writer.open(ITEM);
  writer.bytes(ITEM_VALUE, item.value);
  writer.uint(ITEM_VERSION, item.version);
  writer.text(ITEM_ORIGIN, item.origin);
  writer.uint(ITEM_TTL_MS, Math.ceil(item.ttlMs));
  writer.uint(ITEM_EXPIRES_AT, item.expiresAtMs);
  writer.uint(ITEM_LAST_UPDATED, item.updatedAtMs);
  writer.bool(ITEM_PINNED, item.pinned);
  writer.uint(ITEM_SIZE, item.size);
  writer.close(body);
}

/** Reads over what an `earlier` part of the same message held. */
function readError(reader: Reader, end: number, earlier?: ErrorMessage): ErrorMessage {
  const error = earlier ?? { code: "", message: "", outcome: 0 };
  while (reader.hasMore(end)) {
    const field = reader.uint();
    if (field === ERROR_CODE) error.code = reader.text();
    else if (field === ERROR_MESSAGE) error.message = reader.text();
    else if (field === ERROR_OUTCOME) error.outcome = reader.uint();
    else reader.skip(field);
  }
  return error;
}

export interface DecodedResponse {
  node: string;
  timeMs: number;
  ids: number[];
  /** Items have an empty key, and values are views of the message. */
  results: Result[];
}

/** One for each stream, because it reuses the names of nodes from one result to the next. */
export class ResponseDecoder {
  private node = "";
  private origin = "";

  decode(bytes: Buffer): DecodedResponse {
    const reader = new Reader(bytes);
    const response: DecodedResponse = { node: "", timeMs: 0, ids: [], results: [] };
    while (reader.hasMore(bytes.length)) {
      const field = reader.uint();
      if (field === BATCH_RESULT) this.readResult(reader, reader.fieldEnd(), response);
      else if (field === BATCH_TIME) response.timeMs = reader.uint();
      else if (field === BATCH_NODE) response.node = this.node = reader.textLike(this.node);
      else reader.skip(field);
    }
    for (const result of response.results) if (result.node === "") result.node = response.node;
    return response;
  }

  private readResult(reader: Reader, end: number, response: DecodedResponse): void {
    let result = newResult("");
    let error: ErrorMessage | undefined;
    let id = 0;
    /** The field of the oneof that came last. Another replaces it, and the same one again adds to it. */
    let chosen = 0;
    while (reader.hasMore(end)) {
      const field = reader.uint();
      const kind = kindOfTag(field);
      if (field === ID) id = reader.uint();
      else if (kind === undefined && field !== ERROR) reader.skip(field);
      else {
        if (chosen !== 0 && chosen !== field) [result, error] = [newResult(""), undefined];
        chosen = field;
        if (kind === undefined) error = readError(reader, reader.fieldEnd(), error);
        else this.readResponse(reader, reader.fieldEnd(), kind, result);
      }
    }
    if (chosen === 0) result.error = NO_RESPONSE;
    else if (error !== undefined) result.error = fromErrorMessage(error);
    response.ids.push(id);
    response.results.push(result);
  }

  private readResponse(reader: Reader, end: number, kind: OperationKind, result: Result): void {
    if (kind === "increment") result.applied = true;
    while (reader.hasMore(end)) {
      const field = reader.uint();
      if (field === ANSWER && kind === "increment") result.counter = reader.sint();
      else if (field === ANSWER) result.applied = reader.bool() && kind !== "get";
      else if (field === ITEM) result.item = this.readItem(reader, reader.fieldEnd(), result.item);
      else if (field === VERSION) result.version = reader.uint();
      else if (field === LEASE) result.lease = reader.uint();
      else if (field === NODE) result.node = reader.text();
      else reader.skip(field);
    }
    if (result.applied && result.item !== undefined) result.version = result.item.version;
  }

  private readItem(reader: Reader, end: number, earlier: Item | undefined): Item {
    const item: Item = earlier ?? {
      key: "",
      value: NO_BYTES,
      size: 0,
      version: 0,
      origin: "",
      ttlMs: 0,
      expiresAtMs: 0,
      updatedAtMs: 0,
      pinned: false,
    };
    while (reader.hasMore(end)) {
      const field = reader.uint();
      if (field === ITEM_VALUE) item.value = reader.view();
      else if (field === ITEM_VERSION) item.version = reader.uint();
      else if (field === ITEM_ORIGIN) item.origin = this.origin = reader.textLike(this.origin);
      else if (field === ITEM_LAST_UPDATED) item.updatedAtMs = reader.uint();
      else if (field === ITEM_SIZE) item.size = reader.uint();
      else if (field === ITEM_TTL_MS) item.ttlMs = reader.uint();
      else if (field === ITEM_EXPIRES_AT) item.expiresAtMs = reader.uint();
      else if (field === ITEM_PINNED) item.pinned = reader.bool();
      else reader.skip(field);
    }
    return item;
  }
}
