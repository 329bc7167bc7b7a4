import { OVERLOADED } from "../model/byte-budget.js";
import { badRequest, CacheError, toCacheError } from "../model/errors.js";
import { itemJson } from "../model/item-json.js";
import { MAX_BATCH_BYTES, MIB } from "../model/limits.js";
import type { Operation } from "../model/operation.js";
import { batchError, keyError, parseTtlMs, throwIf } from "../model/validate.js";
import { parseJson } from "./body.js";
import { execute, operationOf, type RestOptions } from "./entries.js";
import { checkFields, checkMeantAsText, checkQuery } from "./near-misses.js";
import { errorFields, json, type HttpRequest, type Reply } from "./route.js";

/** A full batch in base64, with its punctuation. */
const MAX_BODY_BYTES = 48 * MIB;
/** Sizes are known only afterwards, so this bounds what a batch of large values fetches in vain. */
const GETS_AT_ONCE = 32;
/** Each round may take a whole call timeout, and the answer must come before the connection counts as silent. */
const MAX_BATCH_GET_MS = 20_000;

const REPLY_FULL = new CacheError(
  "TOO_LARGE",
  `the reply is full at ${MAX_BATCH_BYTES} bytes; ask for this key again`,
);
const OUT_OF_TIME = new CacheError("DEADLINE_EXCEEDED", "the batch ran out of time; ask for this key again");

type Fields = Record<string, unknown>;

function fieldsOf(value: unknown): Fields {
  return typeof value === "object" && value !== null ? (value as Fields) : {};
}

function textBytes(value: unknown): number {
  return typeof value === "string" ? Buffer.byteLength(value) : 0;
}

async function readList(request: HttpRequest, name: "keys" | "items"): Promise<unknown[]> {
  const body = fieldsOf(parseJson(await request.body(MAX_BODY_BYTES)));
  const list = body[name];
  if (!Array.isArray(list)) throw new CacheError("BAD_REQUEST", `the body must be {"${name}": [...]}`);
  checkFields(name, body);
  const keyBytes = list.reduce((sum: number, key) => sum + textBytes(key), 0);
  throwIf(batchError(list.length, keyBytes));
  return list as unknown[];
}

/** What is not a string is not repeated: it could be nested beyond what can be written. */
function failure(key: unknown, flag: string, error: CacheError): Fields {
  return { key: typeof key === "string" ? key : null, [flag]: false, ...errorFields(error) };
}

export async function batchGet(options: RestOptions, request: HttpRequest): Promise<Reply> {
  const { backend } = options;
  checkQuery("read", request.query);
  const keys = await readList(request, "keys");
  let replyBytes = 0;
  let stopped: CacheError | undefined;
  const get = async (key: unknown): Promise<Fields> => {
    if (stopped) return failure(key, "found", stopped);
    const { error, item, node } = await execute(options, request, operationOf(request, "get", key as string));
    if (error) return failure(key, "found", error);
    if (!item) return { key, found: false };
    const bytes = item.size + textBytes(key);
    if (replyBytes > 0 && replyBytes + bytes > MAX_BATCH_BYTES) stopped ??= REPLY_FULL;
    else if (!request.budget.tryTake(bytes)) stopped ??= OVERLOADED;
    else {
      replyBytes += bytes;
      return { key, found: true, ...itemJson(item), node, owners: backend.owners(item.key) };
    }
    return failure(key, "found", stopped);
  };
  const results: Fields[] = [];
  const endMs = performance.now() + MAX_BATCH_GET_MS;
  for (let start = 0; start < keys.length; start += GETS_AT_ONCE) {
    if (performance.now() > endMs) stopped ??= OUT_OF_TIME;
    results.push(...(await Promise.all(keys.slice(start, start + GETS_AT_ONCE).map(get))));
  }
  return json({ results, node: backend.topology().node });
}

/** Node's decoder skips what it does not understand, which would store other bytes than were meant. */
function decodeValue(item: Fields): Buffer {
  const { value, value_encoding: encoding } = item;
  if (typeof value !== "string") throw badRequest("the value must be a string");
  if (typeof encoding !== "string" || encoding.toLowerCase() !== "base64") {
    checkMeantAsText(item);
    if (!value.isWellFormed()) throw badRequest("the value is not well-formed Unicode; send it as base64");
    return Buffer.from(value);
  }
  const bytes = Buffer.from(value, "base64");
  const canonical = bytes.toString("base64");
  // The base64 command wraps its lines.
  const given = value.replace(/[\r\n]/g, "");
  if (given !== canonical && given !== canonical.replace(/={1,2}$/, ""))
    throw badRequest("the value is not base64");
  return bytes;
}

function setOf(request: HttpRequest, item: Fields): Operation | CacheError {
  const op = operationOf(request, "set", item.key as string);
  try {
    throwIf(keyError(item.key));
    checkFields("item", item);
    op.value = decodeValue(item);
    op.ttlMs = parseTtlMs(item.ttl_ms ?? undefined);
    return op;
  } catch (thrown) {
    return toCacheError(thrown);
  }
}

export async function batchPut(options: RestOptions, request: HttpRequest): Promise<Reply> {
  const { backend } = options;
  checkQuery("batchPut", request.query);
  const items = (await readList(request, "items")).map(fieldsOf);
  const ops = items.map((item) => setOf(request, item));
  const bytes = ops.reduce(
    (sum, op) => sum + (op instanceof CacheError ? 0 : textBytes(op.key) + op.value.length),
    0,
  );
  throwIf(batchError(ops.length, bytes));
  const keys = items.map(({ key }) => key);
  const results = ops.map(async (op, index): Promise<Fields> => {
    if (op instanceof CacheError) {
      options.onRefusal?.({ kind: "set" }, op);
      return failure(keys[index], "stored", op);
    }
    const { error, applied } = await execute(options, request, op);
    if (error) return failure(op.key, "stored", error);
    return { key: op.key, stored: applied, bytes: op.value.length, owners: backend.owners(op.key) };
  });
  return json({ results: await Promise.all(results), node: backend.topology().node });
}

export async function batchDelete(options: RestOptions, request: HttpRequest): Promise<Reply> {
  const { backend } = options;
  checkQuery("delete", request.query);
  const results = (await readList(request, "keys")).map(async (key): Promise<Fields> => {
    const op = operationOf(request, "delete", key as string);
    const { error, applied } = await execute(options, request, op);
    return error ? failure(key, "deleted", error) : { key, deleted: applied, owners: backend.owners(op.key) };
  });
  return json({ results: await Promise.all(results), node: backend.topology().node });
}
