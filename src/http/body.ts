import type { IncomingMessage, ServerResponse } from "node:http";
import { OVERLOADED, type ByteBudget } from "../model/byte-budget.js";
import { CacheError, messageOf } from "../model/errors.js";
import { MAX_BATCH_ITEMS } from "../model/limits.js";

/** Far more than a full batch has. */
const MAX_JSON_TOKENS = 32 * MAX_BATCH_ITEMS;

/** Charges the body as it arrives: a declared length costs a caller nothing, so it must reserve nothing. */
export function readBody(
  incoming: IncomingMessage,
  outgoing: ServerResponse,
  maxBytes: number,
  budget: ByteBudget,
): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const tooLarge = (): CacheError =>
      new CacheError("TOO_LARGE", `the body is larger than ${maxBytes} bytes`);
    const declaredBytes = Number(incoming.headers["content-length"] ?? 0);
    if (declaredBytes > maxBytes) return reject(tooLarge());
    if (!budget.hasRoom(declaredBytes)) return reject(OVERLOADED);
    if (incoming.headers.expect !== undefined) outgoing.writeContinue();

    // One growing buffer: a list of one-byte chunks would cost a hundred times what it is charged.
    let body = Buffer.alloc(0);
    let length = 0;
    const fail = (error: CacheError): void => {
      incoming.off("data", append);
      body = Buffer.alloc(0);
      reject(error);
    };
    const append = (chunk: Buffer): void => {
      const needed = length + chunk.length;
      if (needed > maxBytes) return fail(tooLarge());
      if (needed > body.length) {
        const capacity = Math.min(Math.max(needed, 4 * body.length), declaredBytes || maxBytes);
        if (!budget.tryTake(capacity - body.length)) return fail(OVERLOADED);
        const larger = Buffer.allocUnsafe(capacity);
        body.copy(larger, 0, 0, length);
        body = larger;
      }
      length += chunk.copy(body, length);
    };
    const abandon = (): void => {
      if (!incoming.readableEnded) fail(new CacheError("CANCELLED", "the body was cut short"));
    };
    if (incoming.destroyed) return abandon();
    incoming.on("data", append).once("close", abandon);
    incoming.once("end", () => resolve(body.subarray(0, length)));
  });
}

const [QUOTE, BACKSLASH, COMMA, BRACKET, BRACE] = Buffer.from('"\\,[{');

/** Megabytes of `[],[],[]` would take seconds to parse, and many times their size in memory. */
function hasTooManyValues(bytes: Buffer): boolean {
  let tokens = 0;
  let inString = false;
  for (let at = 0; at < bytes.length; at++) {
    const byte = bytes[at];
    if (byte === QUOTE) inString = !inString;
    else if (inString) at += byte === BACKSLASH ? 1 : 0;
    else if ((byte === COMMA || byte === BRACKET || byte === BRACE) && ++tokens > MAX_JSON_TOKENS)
      return true;
  }
  return false;
}

export function parseJson(bytes: Buffer): unknown {
  if (hasTooManyValues(bytes)) {
    throw new CacheError("TOO_LARGE", `the batch has more than ${MAX_BATCH_ITEMS} items; split it`);
  }
  try {
    return JSON.parse(new TextDecoder("utf-8", { fatal: true }).decode(bytes));
  } catch (error) {
    throw new CacheError("BAD_REQUEST", `the body is not JSON in UTF-8: ${messageOf(error)}`);
  }
}
