/**
 * The primitives of the packed bodies, all little-endian: u8, u32, i32, f64, `text` (a u32 length and
 * UTF-8) and `blob` (a u32 length and bytes). A list is a u32 count and its items.
 */
import { KIB, MIB } from "../../../model/limits.js";
import { decodeText } from "../../codec/reader.js";
import { finite, version } from "../fields.js";

const INITIAL_BYTES = 64 * KIB;
const MAX_KEPT_BYTES = 4 * MIB;
/** Up to here, copying characters one by one costs less than a call into the runtime. */
const SHORT_TEXT_LENGTH = 48;

function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** Writes one body after another into a buffer that it reuses. */
export class Packer {
  private bytes = Buffer.allocUnsafeSlow(INITIAL_BYTES);
  private view = viewOf(this.bytes);
  private at = 0;

  /** The result is good until the next call. */
  pack<T>(body: T, write: (out: Packer, body: T) => void): Uint8Array {
    this.at = 0;
    write(this, body);
    const packed = this.bytes.subarray(0, this.at);
    if (this.bytes.length > MAX_KEPT_BYTES) this.replace(Buffer.allocUnsafeSlow(INITIAL_BYTES));
    return packed;
  }

  u8(value: number): void {
    const at = this.claim(1);
    this.bytes[at] = value;
  }

  /** Also for an i32, which has the same bits. */
  u32(value: number): void {
    const at = this.claim(4);
    this.view.setUint32(at, value, true);
  }

  f64(value: number): void {
    const at = this.claim(8);
    this.view.setFloat64(at, value, true);
  }

  text(value: string): void {
    const start = this.claim(4 + 3 * value.length) + 4;
    const { bytes } = this;
    let length = 0;
    if (value.length <= SHORT_TEXT_LENGTH) {
      for (; length < value.length; length++) {
        const code = value.charCodeAt(length);
        if (code > 0x7f) break;
        bytes[start + length] = code;
      }
    }
    if (length < value.length) length = bytes.write(value, start);
    this.view.setUint32(start - 4, length, true);
    this.at = start + length;
  }

  blob(value: Uint8Array): void {
    this.u32(value.length);
    const at = this.claim(value.length);
    this.bytes.set(value, at);
  }

  list<T>(items: readonly T[], write: (out: Packer, item: T) => void): void {
    this.u32(items.length);
    for (const item of items) write(this, item);
  }

  /** May replace `bytes` and `view`, so call it before reading either. */
  private claim(count: number): number {
    const { at } = this;
    if (at + count > this.bytes.length) {
      const larger = Buffer.allocUnsafeSlow(Math.max(2 * this.bytes.length, at + count + INITIAL_BYTES));
      this.bytes.copy(larger, 0, 0, at);
      this.replace(larger);
    }
    this.at = at + count;
    return at;
  }

  private replace(bytes: Buffer<ArrayBuffer>): void {
    this.bytes = bytes;
    this.view = viewOf(bytes);
  }
}

/** Reads one body, and throws if it is malformed. */
export class Unpacker {
  private readonly bytes: Buffer;
  private readonly view: DataView;
  private at = 0;

  private constructor(packed: Uint8Array) {
    this.bytes = Buffer.from(packed.buffer, packed.byteOffset, packed.byteLength);
    this.view = viewOf(packed);
  }

  static unpack<T>(packed: Uint8Array, read: (input: Unpacker) => T): T {
    const input = new Unpacker(packed);
    const body = read(input);
    if (input.at < packed.length) throw new Error(`${packed.length - input.at} bytes follow its end`);
    return body;
  }

  u8(): number {
    return this.bytes[this.take(1)];
  }

  u32(): number {
    return this.view.getUint32(this.take(4), true);
  }

  i32(): number {
    return this.view.getInt32(this.take(4), true);
  }

  f64(): number {
    return finite(this.view.getFloat64(this.take(8), true));
  }

  version(): number {
    return version(this.view.getFloat64(this.take(8), true));
  }

  text(): string {
    const start = this.take(this.u32());
    return decodeText(this.bytes, start, this.at);
  }

  /** A view, which keeps the whole message alive. */
  blob(): Buffer {
    const start = this.take(this.u32());
    return this.bytes.subarray(start, this.at);
  }

  /** A u8 that indexes `choices`. */
  choice<T>(choices: readonly T[], what: string): T {
    const index = this.u8();
    if (index >= choices.length) throw new Error(`${index} is not ${what}`);
    return choices[index];
  }

  /** Grows as items are read, so a false count allocates nothing. */
  list<T>(read: (input: Unpacker) => T): T[] {
    const items: T[] = [];
    for (let left = this.u32(); left > 0; left--) items.push(read(this));
    return items;
  }

  private take(count: number): number {
    const { at } = this;
    if (count > this.bytes.length - at) throw new Error("it ends too soon");
    this.at = at + count;
    return at;
  }
}

/** How one kind of body is laid out. */
export interface Packing<T> {
  write(this: void, out: Packer, body: T): void;
  read(this: void, input: Unpacker): T;
}

/** `bit` if the condition holds, else 0. */
export function flag(condition: boolean, bit: number): number {
  return condition ? bit : 0;
}
