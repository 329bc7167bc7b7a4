import { deflateRawSync, inflateRawSync } from "node:zlib";
import { CacheError } from "../../model/errors.js";
import { SLOT_COUNT } from "./slots.js";

export const SlotState = {
  ahead: 0,
  /** The current pass covers it. */
  current: 1,
  /** Its owner has been scanned, but was handing keys to another master. */
  leaking: 2,
  done: 3,
} as const;

/** Where a scan is. It travels whole in the cursor, so any node can carry on. */
export interface Position {
  /** A SlotState for each slot of a cluster; empty for a lone server. */
  slots: Uint8Array;
  /** The master of the current pass; `undefined` between passes. */
  nodeId: string | undefined;
  /** A SCAN cursor means something only to the process that gave it. */
  runId: string;
  cursor: string;
  /** When a page ended inside one SCAN reply: that reply's cursor, and the last key that was returned. */
  partial: [nextCursor: string, lastKey: string] | undefined;
}

const CURSOR_FORMAT = 1;
const MAX_INFLATED_BYTES = 128 * 1024;

export function startPosition(cluster: boolean): Position {
  const slots = new Uint8Array(cluster ? SLOT_COUNT : 0);
  return { slots, nodeId: undefined, runId: "", cursor: "0", partial: undefined };
}

export function encodeCursor({ slots, nodeId, runId, cursor, partial }: Position): string {
  const fields = JSON.stringify([CURSOR_FORMAT, nodeId, runId, cursor, partial]);
  return deflateRawSync(Buffer.concat([slots, Buffer.from(fields)])).toString("base64url");
}

export function decodeCursor(text: string, cluster: boolean): Position {
  if (text === "") return startPosition(cluster);
  try {
    const bytes = inflateRawSync(Buffer.from(text, "base64url"), { maxOutputLength: MAX_INFLATED_BYTES });
    const slots = bytes.subarray(0, cluster ? SLOT_COUNT : 0);
    const fields = JSON.parse(bytes.toString("utf8", slots.length)) as unknown[];
    const [format, nodeId, runId, cursor, partial] = fields;
    if (
      format === CURSOR_FORMAT &&
      slots.every((state) => state <= SlotState.done) &&
      (nodeId === null || isText(nodeId)) &&
      isText(runId) &&
      isText(cursor) &&
      /^\d{1,20}$/.test(cursor) &&
      (partial === null || isPair(partial))
    ) {
      return { slots, nodeId: nodeId ?? undefined, runId, cursor, partial: partial ?? undefined };
    }
  } catch {
    // Reported below, like any other cursor that we did not make.
  }
  throw new CacheError("BAD_REQUEST", "the cursor is not one that a scan of this cache returned");
}

function isText(value: unknown): value is string {
  return typeof value === "string";
}

function isPair(value: unknown): value is [string, string] {
  return Array.isArray(value) && value.length === 2 && value.every(isText);
}
