import type { Backend } from "../../backends/backend.js";
import type { CacheError } from "../../model/errors.js";
import type { Operation } from "../../model/operation.js";
import { operationError } from "../../model/validate.js";
import type { Guard } from "../server/service.js";

/** However patient a caller is, the node does not hold an operation for longer. */
export const MAX_OPERATION_MS = 60_000;

/** What every handler of the cache service works with. */
export interface Serving {
  backend: Backend;
  /** This node's id. */
  node: string;
  maxValueBytes: number;
  closing: AbortSignal | undefined;
  prefetch: ((ops: readonly Operation[]) => void) | undefined;
  onRefusal: ((op: Operation, error: CacheError) => void) | undefined;
}

/** Returns, and reports, why an operation may not reach the backend. `fault` is a reason found earlier. */
export function screen(
  op: Operation,
  fault: CacheError | undefined,
  serving: Serving,
  { access }: Guard,
): CacheError | undefined {
  const refusal = fault ?? operationError(op, serving.maxValueBytes) ?? access.checkOperation(op);
  if (refusal !== undefined) serving.onRefusal?.(op, refusal);
  return refusal;
}

/** A call's gRPC deadline as `Operation.deadlineMs`. */
export function deadlineOf({ backend }: Serving, { deadlineAtMs }: Guard): number {
  if (deadlineAtMs === Infinity) return 0;
  return Math.max(1, Math.floor(backend.now() + Math.min(deadlineAtMs - Date.now(), MAX_OPERATION_MS)));
}
