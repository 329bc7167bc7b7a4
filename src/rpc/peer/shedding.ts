import { OVERLOADED } from "../../model/byte-budget.js";
import { KIB } from "../../model/limits.js";
import { failedResult, type Result } from "../../model/operation.js";
import type { Method, ReadReply, ReplyOf } from "../../replication/messages.js";

/** Leaving out a smaller value would save little. */
const MIN_SHED_BYTES = KIB;

/**
 * A few bytes of request can ask for megabytes of reply. While a stream is far behind, its replies give up
 * the values that were only read, so that a burst fails some operations and not the link.
 */
export const WITHOUT_VALUES: { [M in Method]?: (reply: ReplyOf<M>) => ReplyOf<M> } = {
  forward: ({ ids, results }) => ({ ids, results: results.map(shedResult) }),
  replicate: (reply) => ({ ...reply, reads: reply.reads.map(shedRead) }),
};

function shedResult(result: Result): Result {
  const isShed = !result.applied && (result.item?.value.length ?? 0) >= MIN_SHED_BYTES;
  return isShed ? failedResult(result.node, OVERLOADED) : result;
}

/** The reader asks again for a value that it needs. */
function shedRead(read: ReadReply): ReadReply {
  return read.size >= MIN_SHED_BYTES ? { ...read, value: undefined } : read;
}
