/**
 * The `msgpack` serializer. Two things need care beyond what msgpackr does.
 *
 * It writes some values that it then reads back as something else, or not at all. Those are refused.
 *
 * A counter is decimal text, and a lone digit is also MessagePack for a number from 48 to 57. Stored values
 * must go on reading so. Hence a counter below 10 gets a leading zero (see `increment`), which makes every
 * counter invalid as MessagePack, and those ten numbers are written in a form that no counter has.
 */
import { types } from "node:util";
import type { Serializer } from "./serializer.js";

const UINT8 = 0xcc;
const [ZERO, NINE] = Buffer.from("09");
const COUNTER = /^(?:-\d+|\d{2,})$/;
const MAX_COUNTER_BYTES = 17;

const serializers = new WeakSet<object>();

export async function loadMsgpack(): Promise<Serializer<unknown>> {
  const { Packr } = await import("msgpackr");
  // Without records the bytes are standard MessagePack, which other languages can read.
  const packr = new Packr({ useRecords: false, moreTypes: true, variableMapSize: true });
  const packedUndefined = Buffer.from(packr.pack(undefined));
  const serializer: Serializer<unknown> = {
    encode(value) {
      const bytes = packr.pack(value);
      if (packedUndefined.equals(bytes)) throw new Error("it would come back as undefined");
      checkValue(value);
      return bytes[0] >= ZERO && bytes[0] <= NINE ? Uint8Array.of(UINT8, bytes[0]) : bytes;
    },
    decode: (bytes): unknown => (isCounter(bytes) ? Number(bytes.toString()) : packr.unpack(bytes)),
  };
  serializers.add(serializer);
  return serializer;
}

export function isMsgpack(serializer: object): boolean {
  return serializers.has(serializer);
}

function isCounter(bytes: Buffer): boolean {
  return bytes.length <= MAX_COUNTER_BYTES && bytes[0] <= NINE && COUNTER.test(bytes.toString());
}

/** Follows msgpackr's own order of cases. It has packed the value, so there is no cycle. */
function checkValue(value: unknown): void {
  if (typeof value === "string") return checkText(value);
  if (typeof value !== "object" || value === null) return;
  if (value.constructor === Object) return checkFields(value);
  if (Array.isArray(value)) return value.forEach(checkValue);
  if (value.constructor === Map) return checkMap(value);
  if (value instanceof Date || value instanceof Uint8Array) return;
  if ("toJSON" in value && typeof value.toJSON === "function") {
    const json = (value.toJSON as () => unknown)();
    if (json !== value) return checkValue(json);
  }
  if (value instanceof Set) return value.forEach(checkValue);
  if (value instanceof Error)
    return checkValue([value.message, value.cause, (value as AggregateError).errors]);
  if (value instanceof ArrayBuffer || (ArrayBuffer.isView(value) && value instanceof Object)) return;
  if (HIDE_THEIR_CONTENTS.some((is) => is(value))) {
    const kind = Object.prototype.toString.call(value).slice("[object ".length, -1);
    throw new Error(`msgpack would lose what this ${kind} holds; give it a toJSON, or store plain data`);
  }
  checkFields(value);
}

/** The first four get here only as a subclass of Map, or from another realm, such as a `vm` context. */
const HIDE_THEIR_CONTENTS = [
  types.isMap,
  types.isSet,
  types.isAnyArrayBuffer,
  types.isArrayBufferView,
  types.isBoxedPrimitive,
];

function checkFields(object: object): void {
  for (const name of Object.keys(object)) {
    checkName(name);
    checkValue((object as Record<string, unknown>)[name]);
  }
}

/** A Map comes back as a plain object. */
function checkMap(map: Map<unknown, unknown>): void {
  const names = new Set<string>();
  for (const [key, value] of map) {
    if (Object(key) === key) throw new Error("a Map comes back as an object, so its keys cannot be objects");
    checkName(String(key));
    names.add(String(key));
    checkValue(value);
  }
  if (names.size < map.size)
    throw new Error("a Map comes back as an object, and two of its keys would become one");
}

function checkName(name: string): void {
  if (name === "__proto__") throw new Error("msgpack would rename the key __proto__");
  checkText(name);
}

function checkText(text: string): void {
  if (!text.isWellFormed()) throw new Error("it has a lone surrogate, which UTF-8 cannot hold");
}
