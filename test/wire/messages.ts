import { BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import type { MessageFns } from "../../gen/hypercache/v1/cache.js";

/** The zero value of every field that is not given. */
export function complete<T>(type: MessageFns<T>, fields: Partial<T>): T {
  return { ...type.decode(new Uint8Array()), ...fields };
}

export function encode<T>(type: MessageFns<T>, fields: Partial<T>): Buffer {
  return Buffer.from(type.encode(complete(type, fields)).finish());
}

type Field = bigint | number | string | Uint8Array;

/** Protobuf by field number, for what a generated encoder would refuse to write. */
export function raw(fields: Record<number, Field | Field[]>): Buffer {
  const writer = new BinaryWriter();
  for (const [number, values] of Object.entries(fields)) {
    for (const value of [values].flat()) {
      if (typeof value === "bigint" || typeof value === "number") {
        writer.tag(Number(number), WireType.Varint).uint64(BigInt.asUintN(64, BigInt(value)));
      } else writer.tag(Number(number), WireType.LengthDelimited).bytes(Buffer.from(value));
    }
  }
  return Buffer.from(writer.finish());
}
