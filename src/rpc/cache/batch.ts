import { setImmediate as nextTurn } from "node:timers/promises";
import { OVERLOADED } from "../../model/byte-budget.js";
import { CacheError, toCacheError } from "../../model/errors.js";
import { DEFAULT_CALL_TIMEOUT_MS, MAX_BATCH_BYTES, MAX_KEY_BYTES } from "../../model/limits.js";
import { type Done, failedResult, newOperation, type Operation, type Result } from "../../model/operation.js";
import { batchError, throwIf } from "../../model/validate.js";
import { BYTES, Reader, tag, VARINT } from "../codec/reader.js";
import { decodeConsistency, readRequest } from "../codec/requests.js";
import type { GuardedContext } from "../server/service.js";
import { Wakeup } from "../wakeup.js";
import { deadlineOf, screen, type Serving } from "./serving.js";
import { OPERATIONS_PER_TURN, Window } from "./window.js";

/** `keys`, or `items`. */
const ENTRY = tag(1, BYTES);
const CONSISTENCY = tag(2, VARINT);
const METADATA_ONLY = tag(3, VARINT);

const REPLY_FULL = new CacheError(
  "TOO_LARGE",
  `the value does not fit in a reply of ${MAX_BATCH_BYTES} bytes; ask for it in another batch`,
);

/** One operation of a unary call, and what was wrong with its encoding. */
export interface Entry {
  op: Operation;
  fault: CacheError | undefined;
}

/** Reads a BatchGetRequest, BatchSetRequest or BatchDeleteRequest. Throws as soon as it passes a limit. */
export function decodeBatch(kind: "get" | "set" | "delete", bytes: Buffer): Entry[] {
  const reader = new Reader(bytes);
  const entries: Entry[] = [];
  let batchBytes = 0;
  let consistency = 0;
  let metadataOnly = false;
  while (reader.hasMore(bytes.length)) {
    const field = reader.uint();
    if (field === ENTRY) {
      const entry =
        kind === "set" ? readItem(reader) : { op: newOperation(kind, reader.text()), fault: undefined };
      batchBytes += Buffer.byteLength(entry.op.key) + entry.op.value.length;
      throwIf(batchError(entries.push(entry), batchBytes));
    } else if (field === CONSISTENCY) consistency = reader.int();
    else if (field === METADATA_ONLY && kind === "get") metadataOnly = reader.bool();
    else reader.skip(field);
  }
  for (const { op } of entries) {
    op.consistency ??= decodeConsistency(consistency);
    op.metadataOnly = metadataOnly;
  }
  return entries;
}

function readItem(reader: Reader): Entry {
  const op = newOperation("set", "");
  const end = reader.fieldEnd();
  try {
    return { op, fault: readRequest(reader, end, op) };
  } catch (thrown) {
    return { op, fault: toCacheError(thrown) };
  } finally {
    reader.position = end;
  }
}

/** Runs a batch a window at a time, and returns its results in order. Values past the reply's limit are refused. */
export async function runBatch(
  entries: Entry[],
  serving: Serving,
  context: GuardedContext,
): Promise<Result[]> {
  const { backend, node } = serving;
  const deadlineMs = deadlineOf(serving, context) || Math.floor(backend.now()) + DEFAULT_CALL_TIMEOUT_MS;
  const results = new Array<Result>(entries.length);
  const window = new Window();
  const wakeup = new Wakeup();
  const room = new ReplyRoom(entries, context);
  const done: Done = (op, result) => {
    window.leave(op, result);
    const refusal = room.admit(result);
    results[op.id] = refusal === undefined ? result : failedResult(node, refusal);
    wakeup.wake();
  };

  for (const [index, { op, fault }] of entries.entries()) {
    while (!window.hasRoom) await wakeup.wait();
    if ((index + 1) % OPERATIONS_PER_TURN === 0) await nextTurn();
    if (context.signal.aborted)
      throw new CacheError("CANCELLED", "the call has ended", { outcome: "unknown" });
    const refusal = screen(op, fault, serving, context);
    if (refusal !== undefined) {
      results[index] = failedResult(node, refusal);
      continue;
    }
    op.id = index;
    op.deadlineMs = deadlineMs;
    // A miss can still be told from a hit, without copying values that would only be dropped.
    op.metadataOnly ||= room.isFull;
    window.enter(op);
    backend.execute(op, done);
  }
  while (window.operations > 0) await wakeup.wait();
  room.release();
  return results;
}

/** Counts the keys and values of a reply, and charges the values to the budget while they wait for the rest. */
class ReplyRoom {
  isFull = false;
  /** Each result repeats its key. The allowance lets a value of the largest size through on its own. */
  private leftBytes = MAX_BATCH_BYTES + 2 * MAX_KEY_BYTES;
  private takenBytes = 0;

  constructor(
    entries: Entry[],
    private readonly context: GuardedContext,
  ) {
    for (const { op } of entries) this.leftBytes -= Buffer.byteLength(op.key);
  }

  admit({ item }: Result): CacheError | undefined {
    if (item === undefined) return undefined;
    const bytes = Buffer.byteLength(item.key) + item.value.length;
    this.isFull ||= bytes > this.leftBytes;
    if (this.isFull) return REPLY_FULL;
    if (!this.context.budget.tryTake(bytes)) return OVERLOADED;
    this.leftBytes -= bytes;
    this.takenBytes += bytes;
    return undefined;
  }

  /** The encoded reply is charged in their place. */
  release(): void {
    this.context.budget.release(this.takenBytes);
  }
}
