import { promisify } from "node:util";
import { gunzip, gunzipSync, inflate, inflateSync } from "node:zlib";
import { CacheError } from "../../model/errors.js";
import { KIB } from "../../model/limits.js";

/** Up to here, inflating on the spot is quicker than a trip to the thread pool. */
const INLINE_BYTES = 256 * KIB;

const ENCODINGS = new Map([
  ["gzip", { now: gunzipSync, later: promisify(gunzip) }],
  ["deflate", { now: inflateSync, later: promisify(inflate) }],
]);

export const ACCEPTED_ENCODINGS = ["identity", ...ENCODINGS.keys()].join(",");

function isTooLarge(error: unknown): boolean {
  return (error as NodeJS.ErrnoException).code === "ERR_BUFFER_TOO_LARGE";
}

function explain(error: unknown, maxBytes: number): CacheError {
  return isTooLarge(error)
    ? new CacheError("TOO_LARGE", `the message inflates to more than ${maxBytes} bytes`)
    : new CacheError("BAD_REQUEST", "the message cannot be inflated");
}

/**
 * A few kilobytes can inflate to the limit of a message, and its size is known only afterwards. So the
 * large ones take turns, and at most one per listener is ever outside the budget.
 */
export class Inflater {
  private turn: Promise<unknown> = Promise.resolve();

  /** `isWanted` spares the work for a call that ended while it waited. Failures are CacheErrors. */
  inflate(
    bytes: Buffer,
    encoding: string,
    maxBytes: number,
    isWanted: () => boolean,
  ): Buffer | Promise<Buffer> {
    const codec = ENCODINGS.get(encoding);
    if (!codec) throw new CacheError("UNSUPPORTED", "only gzip and deflate compression are understood");
    try {
      return codec.now(bytes, { maxOutputLength: Math.min(INLINE_BYTES, maxBytes) });
    } catch (error) {
      if (!isTooLarge(error) || maxBytes <= INLINE_BYTES) throw explain(error, maxBytes);
    }
    const inflated = this.turn.then(() => {
      if (!isWanted()) throw new CacheError("CANCELLED", "the call has ended");
      return codec.later(bytes, { maxOutputLength: maxBytes, chunkSize: INLINE_BYTES }).catch((error) => {
        throw explain(error, maxBytes);
      });
    });
    const forget = (): void => undefined;
    this.turn = inflated.then(forget, forget);
    return inflated;
  }
}
