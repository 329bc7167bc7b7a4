/** From operations to the script's requests, and from its replies to results. */
import { CacheError } from "../../model/errors.js";
import { NO_BYTES, type Operation, type Result } from "../../model/operation.js";
import { decodeEntry, isLease, unreadableError } from "./layout.js";
import { Action, Refusal, REQUEST_HEAD_BYTES, type Reply } from "./script.js";

export function actionOf(op: Operation): Action {
  switch (op.kind) {
    case "get":
      if (op.leaseMs > 0) return op.metadataOnly ? Action.inspectOrLease : Action.getOrLease;
      return op.metadataOnly ? Action.inspect : Action.get;
    case "set":
      if (op.lease !== 0) return Action.fill;
      if (op.ifVersion !== 0) return Action.setIfVersion;
      return op.ifAbsent ? Action.setIfAbsent : Action.set;
    case "delete":
      if (op.lease !== 0) return Action.release;
      return op.ifVersion === 0 ? Action.delete : Action.deleteIfVersion;
    default:
      return Action[op.kind];
  }
}

/** Whether a caller needs to be told that the action may have taken effect. */
export function isWrite(action: Action): boolean {
  return action >= Action.set;
}

/** Returns where the next request starts. `deadlineMs` is on Redis's clock. */
export function writeRequest(
  into: Buffer,
  at: number,
  action: Action,
  op: Operation,
  ttlMs: number,
  deadlineMs: number,
): number {
  into[at] = action;
  into.writeDoubleBE(ttlMs, at + 1);
  into.writeDoubleBE(operandOf(op), at + 9);
  into.writeDoubleBE(deadlineMs, at + 17);
  into.writeUInt32BE(op.value.length, at + 25);
  if (op.value.length > 0) into.set(op.value, at + REQUEST_HEAD_BYTES);
  return at + REQUEST_HEAD_BYTES + op.value.length;
}

function operandOf(op: Operation): number {
  if (op.kind === "get") return op.leaseMs;
  return op.kind === "increment" ? op.delta : op.lease || op.ifVersion;
}

/** Fills `result` in. A lone GET answers like the script, but with `null` for a miss. */
export function readReply(
  result: Result,
  op: Operation,
  reply: Exclude<Reply, Error> | null,
  ttlMs: number,
  redisNowMs: number,
): void {
  if (reply === null || reply === 0) return;
  if (typeof reply === "number") {
    if (reply < 0) result.error = refusalError(reply);
    else if (op.kind === "get") result.lease = reply;
    else readWrite(result, op, reply, ttlMs);
  } else if (!Array.isArray(reply)) {
    readRecord(result, op, reply, reply.length, redisNowMs);
  } else if (op.kind === "increment") {
    result.counter = Number(reply[0].toString("latin1"));
    readWrite(result, op, reply[1], ttlMs);
  } else {
    readRecord(result, op, reply[0], reply[1], redisNowMs);
  }
}

function readRecord(result: Result, op: Operation, record: Buffer, bytes: number, redisNowMs: number): void {
  result.item = decodeEntry(op.key, record, bytes, !op.metadataOnly, redisNowMs);
  if (result.item === undefined && !(op.kind === "get" && isLease(record))) {
    result.error = unreadableError(record);
  }
}

function readWrite(result: Result, op: Operation, version: number, ttlMs: number): void {
  result.applied = true;
  result.version = version;
  if (op.kind !== "getOrSet") return;
  const updatedAtMs = Math.floor(version / 1_000);
  result.item = {
    key: op.key,
    value: op.value.length === 0 ? NO_BYTES : Buffer.from(op.value),
    size: op.value.length,
    version,
    origin: result.node,
    ttlMs,
    expiresAtMs: ttlMs === 0 ? 0 : updatedAtMs + ttlMs,
    updatedAtMs,
    pinned: false,
  };
}

function refusalError(refusal: number): CacheError {
  if (refusal === Refusal.notANumber) return new CacheError("NOT_A_NUMBER", "the value is not an integer");
  if (refusal === Refusal.overflow) return new CacheError("OVERFLOW", "the sum is outside ±(2^53 - 1)");
  return new CacheError("DEADLINE_EXCEEDED", "the write reached Redis after its deadline, and was dropped");
}
