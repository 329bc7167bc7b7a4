import type { ReadReply } from "./messages.js";
import type { Failure } from "./peer.js";
import { ReadRound } from "./read-round.js";

/** The read before a lease is filled. It also learns of clears that did not reach this node. */
export class FillRound extends ReadRound {
  clearedAt = 0;

  override onRead(index: number, reply: ReadReply | Failure): void {
    if (typeof reply !== "string") this.clearedAt = Math.max(this.clearedAt, reply.clearedAt);
    super.onRead(index, reply);
  }
}
