import { CacheError } from "../../model/errors.js";
import { MIB } from "../../model/limits.js";
import { MAX_PEER_MESSAGE_BYTES } from "../link.js";

/** Room for the largest message, and for small ones around it. */
export const MAX_QUEUED_BYTES = MAX_PEER_MESSAGE_BYTES + 8 * MIB;
/** Joining stops here, so that the receiver can start on one frame while the next is on its way. */
const JOINED_FRAME_BYTES = MIB / 4;
/** What a waiting frame costs besides its bytes. */
const FRAME_OVERHEAD_BYTES = 256;

/**
 * What waits to be written to one stream. gRPC writes one message for each turn of the event loop, and
 * counts messages, not bytes. So frames wait here, where they are counted in bytes and leave joined.
 */
export class FrameQueue {
  private readonly maxBytes: number;
  private frames: Buffer[] = [];
  private bytes = 0;

  constructor(maxBytes: number) {
    this.maxBytes = maxBytes;
  }

  /** Throws when the frame cannot be taken. The stream then has a gap, and must be dropped. */
  push(frame: Buffer): void {
    if (frame.length > MAX_PEER_MESSAGE_BYTES) {
      throw new CacheError(
        "TOO_LARGE",
        `a peer message of ${frame.length} bytes is over ${MAX_PEER_MESSAGE_BYTES}`,
      );
    }
    if (this.bytes + frame.length > this.maxBytes) {
      throw new CacheError("OVERLOADED", `the peer is not reading: ${this.bytes} bytes are waiting for it`);
    }
    this.frames.push(frame);
    this.bytes += frame.length + FRAME_OVERHEAD_BYTES;
  }

  /** The oldest frames, as one. */
  take(): Buffer | undefined {
    const { frames } = this;
    if (frames.length === 0) return undefined;
    let count = 1;
    let bytes = frames[0].length;
    while (count < frames.length && bytes + frames[count].length <= JOINED_FRAME_BYTES) {
      bytes += frames[count++].length;
    }
    this.bytes -= bytes + count * FRAME_OVERHEAD_BYTES;
    return count === 1 ? frames.shift() : Buffer.concat(frames.splice(0, count), bytes);
  }

  clear(): void {
    this.frames = [];
    this.bytes = 0;
  }
}
