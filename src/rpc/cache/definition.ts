import { BinaryReader } from "@bufbuild/protobuf/wire";
import * as wire from "../../../gen/hypercache/v1/cache.js";
import { newOperation, type OperationKind } from "../../model/operation.js";
import { decodeUtf8, Reader } from "../codec/reader.js";
import { readRequest } from "../codec/requests.js";
import { decodeBatch, type Entry } from "./batch.js";

const { methods } = wire.CacheServiceDefinition;

interface Decoder<Request> {
  decode(bytes: Uint8Array): Request;
  encode(request: Request): { finish(): Uint8Array };
}

type Decoding<Method, Request> = Omit<Method, "requestType"> & { requestType: Decoder<Request> };

/** A server never encodes requests. */
function decoding<Method, Request>(
  method: Method,
  decode: (bytes: Buffer) => Request,
): Decoding<Method, Request> {
  return { ...method, requestType: { decode } as Decoder<Request> };
}

/** The handler gets an operation. */
function single<Method>(method: Method, kind: OperationKind): Decoding<Method, Entry> {
  return decoding(method, (bytes) => {
    const op = newOperation(kind, "");
    return { op, fault: readRequest(new Reader(bytes), bytes.length, op) };
  });
}

function strict<Request>(type: wire.MessageFns<Request>): (bytes: Buffer) => Request {
  return (bytes) => type.decode(new BinaryReader(bytes, decodeUtf8));
}

const ENCODED: Decoder<Buffer> = {
  decode: (bytes) => bytes as Buffer,
  encode: (bytes) => ({ finish: () => bytes }),
};

/**
 * CacheService, with Pipeline's decoder for every request that holds operations. Limits depend on that: it
 * stops at the item that takes a batch past its size, where a generated decoder would first build millions,
 * and it fails one item alone for a number that is out of range. No decoder here reads bytes that are not
 * UTF-8 as U+FFFD, which would merge keys. Replies are encoded by the generated code, except Pipeline's.
 */
export const CACHE_SERVICE = {
  ...wire.CacheServiceDefinition,
  methods: {
    ...methods,
    get: single(methods.get, "get"),
    set: single(methods.set, "set"),
    delete: single(methods.delete, "delete"),
    getOrSet: single(methods.getOrSet, "getOrSet"),
    increment: single(methods.increment, "increment"),
    touch: single(methods.touch, "touch"),
    batchGet: decoding(methods.batchGet, (bytes) => decodeBatch("get", bytes)),
    batchSet: decoding(methods.batchSet, (bytes) => decodeBatch("set", bytes)),
    batchDelete: decoding(methods.batchDelete, (bytes) => decodeBatch("delete", bytes)),
    pipeline: { ...methods.pipeline, requestType: ENCODED, responseType: ENCODED },
    scan: decoding(methods.scan, strict(wire.ScanRequest)),
    clear: decoding(methods.clear, strict(wire.ClearRequest)),
    watch: decoding(methods.watch, strict(wire.WatchRequest)),
  },
};
