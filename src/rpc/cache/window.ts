import { MIB } from "../../model/limits.js";
import type { Operation, Result } from "../../model/operation.js";

/** Twice what the TypeScript client keeps in flight, so that its pings are not held up behind its work. */
const MAX_OPERATIONS = 8_192;
const MAX_BYTES = 32 * MIB;
/** After this many operations in a row, other callers get a turn. */
export const OPERATIONS_PER_TURN = 512;

/**
 * Bounds what one caller has inside the backend. A get costs a few bytes to ask for and up to a whole
 * value to answer, so each counts as the largest value seen lately, starting from a cautious guess.
 */
export class Window {
  operations = 0;
  private requestBytes = 0;
  private reads = 0;
  private likelyValueBytes = MIB;

  get hasRoom(): boolean {
    return (
      this.operations < MAX_OPERATIONS && this.requestBytes + this.reads * this.likelyValueBytes < MAX_BYTES
    );
  }

  enter(op: Operation): void {
    this.operations++;
    this.requestBytes += op.key.length + op.value.length;
    if (fetchesValue(op)) this.reads++;
  }

  leave(op: Operation, { item }: Result): void {
    this.operations--;
    this.requestBytes -= op.key.length + op.value.length;
    if (!fetchesValue(op)) return;
    this.reads--;
    this.likelyValueBytes = Math.max(
      item?.value.length ?? 0,
      this.likelyValueBytes - (this.likelyValueBytes >> 4),
    );
  }
}

/** A get that may wait for a lease is left out, or it could keep the fill that it waits for outside. */
function fetchesValue(op: Operation): boolean {
  return op.kind === "getOrSet" || (op.kind === "get" && !op.metadataOnly && op.leaseMs === 0);
}
