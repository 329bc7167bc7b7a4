import { DEFAULT_CALL_TIMEOUT_MS } from "../model/limits.js";
import type { Consistency, Done, Operation } from "../model/operation.js";
import type { ClusterOptions } from "./options.js";

/** An operation that this node has taken on, with its defaults filled in. */
export interface Job {
  op: Operation;
  hash: number;
  done: Done;
  consistency: Consistency;
  deadlineMs: number;
}

export function deadlineOf(op: Operation, nowMs: number): number {
  return op.deadlineMs || Math.floor(nowMs) + DEFAULT_CALL_TIMEOUT_MS;
}

export function consistencyOf(op: Operation, options: ClusterOptions): Consistency {
  return op.consistency ?? (op.kind === "get" ? options.readConsistency : options.writeConsistency);
}

/** Whether an operation grants, fills or gives up a lease. */
export function usesLease(op: Operation): boolean {
  return op.leaseMs !== 0 || op.lease !== 0;
}

/** Whether two jobs can be settled by one round among the owners. */
export function canShareTurn(first: Job, other: Job): boolean {
  if (first.op.key !== other.op.key || first.consistency !== other.consistency) return false;
  if (!usesLease(first.op) && !usesLease(other.op)) return true;
  return first.op.leaseMs !== 0 && other.op.leaseMs !== 0;
}
