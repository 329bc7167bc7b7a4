/** Before each gRPC message: whether it is compressed, and its length. */
const HEADER_BYTES = 5;

export function toFrame(message: Uint8Array, isCompressed: boolean): Buffer {
  const frame = Buffer.allocUnsafe(HEADER_BYTES + message.length);
  frame[0] = isCompressed ? 1 : 0;
  frame.writeUInt32BE(message.length, 1);
  frame.set(message, HEADER_BYTES);
  return frame;
}

/** Cuts a stream into messages. One that lies within a chunk is not copied. */
export class FrameReader {
  private readonly header = Buffer.alloc(HEADER_BYTES);
  /** The header or the message that spans chunks, and how much of it has come. */
  private partial: Buffer | undefined = undefined;
  private filled = 0;

  constructor(
    private readonly maxBytes: number,
    private readonly onMessage: (message: Buffer) => void,
  ) {}

  get isBetweenMessages(): boolean {
    return this.partial === undefined;
  }

  /** Throws when a message is compressed, which we never ask for, or too large. */
  push(chunk: Buffer): void {
    for (let at = 0; at < chunk.length;) {
      if (this.partial !== undefined) at += this.fill(this.partial, chunk, at);
      else if (chunk.length - at < HEADER_BYTES) this.partial = this.header;
      else at = this.begin(this.lengthAt(chunk, at), chunk, at + HEADER_BYTES);
    }
  }

  /** Returns how far it has read. */
  private begin(length: number, chunk: Buffer, at: number): number {
    if (at + length > chunk.length) {
      this.partial = Buffer.allocUnsafe(length);
      return at;
    }
    this.onMessage(chunk.subarray(at, at + length));
    return at + length;
  }

  /** Returns how much it has taken. */
  private fill(partial: Buffer, chunk: Buffer, at: number): number {
    const taken = chunk.copy(partial, this.filled, at);
    this.filled += taken;
    if (this.filled < partial.length) return taken;
    this.partial = undefined;
    this.filled = 0;
    if (partial === this.header) return this.begin(this.lengthAt(partial, 0), chunk, at + taken) - at;
    this.onMessage(partial);
    return taken;
  }

  private lengthAt(bytes: Buffer, at: number): number {
    const length = bytes.readUInt32BE(at + 1);
    if (bytes[at] === 0 && length <= this.maxBytes) return length;
    throw new Error(`the reply is compressed, or over ${this.maxBytes} bytes`);
  }
}
