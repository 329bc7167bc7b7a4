import { KIB } from "../../model/limits.js";

/** Messages are carved from slabs, because a buffer for each would cost more than a lone operation does. */
const SLAB_BYTES = 64 * KIB;
const EMPTY = Buffer.alloc(0);
/** Up to here a loop copies text faster than a native call. */
const SHORT_TEXT = 48;

/**
 * Writes protobuf in one pass. Each record starts with `reserve`, whose bound fixes how many bytes its
 * lengths take. A length that needs fewer is padded, which the format allows, so nothing is ever moved.
 * Scalar fields with their zero value are left out.
 */
export class Writer {
  private slab = EMPTY;
  private start = 0;
  private position = 0;
  private lengthBytes = 1;

  /** Of the message so far. */
  get length(): number {
    return this.position - this.start;
  }

  /** Makes room for a record of at most `maxBytes`. */
  reserve(maxBytes: number): void {
    this.lengthBytes = Math.ceil((32 - Math.clz32(maxBytes)) / 7);
    if (this.position + maxBytes <= this.slab.length) return;
    const { length } = this;
    const slab = Buffer.allocUnsafeSlow(2 * length + maxBytes + SLAB_BYTES);
    this.slab.copy(slab, 0, this.start, this.position);
    this.slab = slab;
    this.start = 0;
    this.position = length;
  }

  /** Ends the message. Later writes leave its bytes alone. */
  finish(): Buffer {
    const message = this.slab.subarray(this.start, this.position);
    this.start = this.position;
    if (this.slab.length > 2 * SLAB_BYTES) {
      this.slab = EMPTY;
      this.start = this.position = 0;
    }
    return message;
  }

  /** Opens a nested message. Pass what it returns to `close`. Here and below, a tag is one byte. */
  open(tag: number): number {
    this.slab[this.position] = tag;
    return (this.position += 1 + this.lengthBytes);
  }

  close(bodyStart: number): void {
    const { slab } = this;
    let length = this.position - bodyStart;
    for (let at = bodyStart - this.lengthBytes; at < bodyStart - 1; at++) {
      slab[at] = length | 0x80;
      length >>>= 7;
    }
    slab[bodyStart - 1] = length;
  }

  /** From 0 to 2^53 - 1. A fraction is dropped. */
  uint(tag: number, value: number): void {
    if (value === 0) return;
    this.slab[this.position++] = tag;
    this.varint(value);
  }

  sint(tag: number, value: number): void {
    if (value === 0) return;
    const magnitude = value < 0 ? -value - 1 : value;
    const rest = Math.floor(magnitude / 64);
    this.slab[this.position++] = tag;
    this.slab[this.position++] = ((magnitude - rest * 64) << 1) | (value < 0 ? 1 : 0) | (rest > 0 ? 0x80 : 0);
    if (rest > 0) this.varint(rest);
  }

  bool(tag: number, value: boolean): void {
    if (!value) return;
    this.slab[this.position++] = tag;
    this.slab[this.position++] = 1;
  }

  bytes(tag: number, value: Uint8Array): void {
    if (value.length === 0) return;
    this.uint(tag, value.length);
    this.slab.set(value, this.position);
    this.position += value.length;
  }

  /** Reserve three bytes for each UTF-16 unit. */
  text(tag: number, value: string): void {
    const { length } = value;
    if (length === 0) return;
    if (length <= SHORT_TEXT) {
      const { slab, position } = this;
      let seen = 0;
      for (let i = 0; i < length; i++) {
        const unit = value.charCodeAt(i);
        slab[position + 2 + i] = unit;
        seen |= unit;
      }
      if (seen < 0x80) {
        slab[position] = tag;
        slab[position + 1] = length;
        this.position += 2 + length;
        return;
      }
    }
    const body = this.open(tag);
    this.position += this.slab.write(value, body);
    this.close(body);
  }

  /** In two halves, so that each stays a small integer. */
  private varint(value: number): void {
    const { slab } = this;
    let at = this.position;
    let rest = value | 0;
    if (value >= 2 ** 28) {
      rest = Math.floor(value / 2 ** 28) | 0;
      const low = (value - rest * 2 ** 28) | 0;
      slab[at++] = low | 0x80;
      slab[at++] = (low >> 7) | 0x80;
      slab[at++] = (low >> 14) | 0x80;
      slab[at++] = (low >> 21) | 0x80;
    }
    for (; rest >= 0x80; rest >>= 7) slab[at++] = rest | 0x80;
    slab[at++] = rest;
    this.position = at;
  }
}
