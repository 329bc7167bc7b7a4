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
 * What waits to be written to one stream. One write is under way at a time; the frames that gather
 * meanwhile are counted in bytes, and leave joined.
 */
export class FrameQueue {
  onFlushed: (() => void) | undefined = undefined;
  private frames: Buffer[] = [];
  private bytes = 0;
  private isWriting = false;
  private isCorked = false;

  constructor(
    private readonly maxBytes: number,
    private readonly write: (frame: Buffer, onWritten: () => void) => void,
  ) {}

  /** Whether everything has reached the socket. */
  get isFlushed(): boolean {
    return !this.isWriting;
  }

  get isHalfFull(): boolean {
    return 2 * this.bytes > this.maxBytes;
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
    if (!this.isWriting && !this.isCorked) this.writeNext();
  }

  /** What is pushed from now until `uncork` leaves together. */
  cork(): void {
    this.isCorked = true;
  }

  uncork(): void {
    this.isCorked = false;
    if (!this.isWriting) this.writeNext();
  }

  clear(): void {
    this.frames = [];
    this.bytes = 0;
  }

  private readonly writeNext = (): void => {
    const frame = this.take();
    this.isWriting = frame !== undefined;
    if (frame !== undefined) this.write(frame, this.writeNext);
    else this.onFlushed?.();
  };

  /** The oldest frames, as one. */
  private take(): Buffer | undefined {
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
}
