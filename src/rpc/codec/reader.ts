import { isUtf8 } from "node:buffer";
import { CacheError } from "../../model/errors.js";

/** Stands for text that is not UTF-8. It is ill-formed, so validation refuses it; U+FFFD would merge keys. */
const NOT_UTF8 = "\ud800";

export const VARINT = 0;
const FIXED64 = 1;
export const BYTES = 2;
const START_GROUP = 3;
const END_GROUP = 4;
const FIXED32 = 5;
/** As in other protobuf libraries. */
const MAX_GROUP_DEPTH = 100;

export function tag(field: number, wireType: number): number {
  return (field << 3) | wireType;
}

/** One list of character codes for each short length. */
const CODES = Array.from({ length: 49 }, (_, length) => Array.from({ length }, () => 0));

export function decodeText(bytes: Buffer, start: number, end: number): string {
  // Short ASCII, as most keys are, is made in little over half the time of a call into the runtime.
  if (end - start < CODES.length) {
    const codes = CODES[end - start];
    let seen = 0;
    for (let i = 0; i < codes.length; i++) seen |= codes[i] = bytes[start + i];
    if (seen < 0x80) return String.fromCharCode.apply(null, codes);
  }
  const text = bytes.toString(undefined, start, end);
  return text.includes("\ufffd") && !isUtf8(bytes.subarray(start, end)) ? NOT_UTF8 : text;
}

/** For a generated decoder: `new BinaryReader(bytes, decodeUtf8)`. */
export function decodeUtf8(text: Uint8Array): string {
  return decodeText(Buffer.from(text.buffer, text.byteOffset, text.length), 0, text.length);
}

/**
 * Reads protobuf without BigInt or copies. A number beyond 2^53 comes back inexact instead of
 * throwing, so that it fails only its own operation. Malformed input throws BAD_REQUEST.
 */
export class Reader {
  position = 0;

  constructor(readonly bytes: Buffer) {}

  /** Whether the message that ends at `end` has another field. */
  hasMore(end: number): boolean {
    if (this.position > end) throw malformed("a field runs past the end of its message");
    return this.position < end;
  }

  uint(): number {
    const first = this.bytes[this.position++];
    return first < 0x80 ? first : this.longUint(first);
  }

  int(): number {
    const start = this.position;
    const value = this.uint();
    if (value <= Number.MAX_SAFE_INTEGER) return value;
    const exact = this.bytes
      .subarray(start, this.position)
      .reduceRight((sum, byte) => (sum << 7n) | BigInt(byte & 0x7f), 0n);
    return Number(BigInt.asIntN(64, exact));
  }

  /** Zigzag. The sign is split off first, because twice a safe integer need not be one. */
  sint(): number {
    const first = this.bytes[this.position++];
    const magnitude = ((first & 0x7f) >> 1) + (first < 0x80 ? 0 : 64 * this.uint());
    return first & 1 ? -magnitude - 1 : magnitude;
  }

  bool(): boolean {
    return this.uint() !== 0;
  }

  /** Reads a length, and returns where the field ends. */
  fieldEnd(): number {
    const end = this.uint() + this.position;
    if (end > this.bytes.length) throw malformed("a field runs past the end of its message");
    return end;
  }

  /** A view, which keeps the whole message alive. */
  view(): Buffer {
    const end = this.fieldEnd();
    return this.bytes.subarray(this.position, (this.position = end));
  }

  text(): string {
    const end = this.fieldEnd();
    return decodeText(this.bytes, this.position, (this.position = end));
  }

  /** As `text`, but makes no new string when the field holds `likely`, in ASCII. */
  textLike(likely: string): string {
    const end = this.fieldEnd();
    const { bytes, position: start } = this;
    this.position = end;
    let same = end - start === likely.length;
    for (let i = 0; same && i < likely.length; i++) {
      const byte = bytes[start + i];
      same = byte < 0x80 && byte === likely.charCodeAt(i);
    }
    return same ? likely : decodeText(bytes, start, end);
  }

  skip(fieldTag: number, groupDepth = 0): void {
    if (fieldTag < tag(1, 0) || fieldTag >= 2 ** 32) throw malformed("a field number is out of range");
    const wireType = fieldTag & 7;
    if (wireType === VARINT) this.uint();
    else if (wireType === BYTES) this.position = this.fieldEnd();
    else if (wireType === FIXED64) this.position += 8;
    else if (wireType === FIXED32) this.position += 4;
    else if (wireType === START_GROUP) this.skipGroup(fieldTag - START_GROUP + END_GROUP, groupDepth + 1);
    else throw malformed(`a field has wire type ${wireType}`);
  }

  private skipGroup(endTag: number, depth: number): void {
    if (depth > MAX_GROUP_DEPTH) throw malformed("groups are nested too deeply");
    for (let field = this.uint(); field !== endTag; field = this.uint()) this.skip(field, depth);
  }

  /** Gathers 28 bits at a time, which stay small integers. */
  private longUint(first: number): number {
    const { bytes } = this;
    let at = this.position;
    let sum = 0;
    let scale = 1;
    let group = first & 0x7f;
    let shift = 7;
    for (const limit = Math.min(bytes.length, at + 9); at < limit; shift += 7) {
      if (shift === 28) {
        sum += group * scale;
        scale *= 2 ** 28;
        group = shift = 0;
      }
      const byte = bytes[at++];
      group |= (byte & 0x7f) << shift;
      if (byte < 0x80) {
        this.position = at;
        return scale === 1 ? group : sum + group * scale;
      }
    }
    throw malformed("a number has no end");
  }
}

function malformed(problem: string): CacheError {
  return new CacheError("BAD_REQUEST", `the message is not valid protobuf: ${problem}`);
}
