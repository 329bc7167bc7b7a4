import type { Backend } from "../backends/backend.js";
import type { CacheError } from "../model/errors.js";
import { rfc3339 } from "../model/item-json.js";
import type { Item, Operation, OperationKind, Result } from "../model/operation.js";
import { failedResult, newOperation } from "../model/operation.js";
import { operationError, parseConsistency } from "../model/validate.js";
import type { HttpRequest } from "./route.js";

export interface RestOptions {
  backend: Backend;
  maxValueBytes: number;
  /** What the backend gives a write without a TTL; replies report it. */
  defaultTtlMs?: number;
  /** Hears of each operation that is turned away before it reaches the backend. */
  onRefusal?: (op: Pick<Operation, "kind">, error: CacheError) => void;
}

export function operationOf(request: HttpRequest, kind: OperationKind, key: string): Operation {
  const op = newOperation(kind, key);
  op.consistency = parseConsistency(request.query.get("consistency")?.toLowerCase() || undefined);
  return op;
}

/** Validates, authorises and executes, as gRPC does. A refusal is a result like any other failure. */
export function execute(
  { backend, maxValueBytes, onRefusal }: RestOptions,
  request: HttpRequest,
  op: Operation,
): Promise<Result> {
  const error = operationError(op, maxValueBytes) ?? request.access.checkOperation(op);
  if (error) {
    onRefusal?.(op, error);
    return Promise.resolve(failedResult("", error));
  }
  return new Promise((resolve) => backend.execute(op, (_, result) => resolve(result)));
}

/** A node id may hold anything. What would break a header, or a comma-separated list, is percent-encoded. */
function headerText(text: string): string {
  return text.toWellFormed().replace(/[^!-~]+|[%,]/g, encodeURIComponent);
}

export function itemHeaders(item: Item, node: string, owners: string[]): Record<string, string> {
  return {
    "X-Cache-Version": String(item.version),
    "X-Cache-Origin": headerText(item.origin),
    "X-Cache-Last-Updated": rfc3339(item.updatedAtMs),
    ...(item.expiresAtMs > 0 && {
      "X-Cache-TTL-Ms": String(item.ttlMs),
      "X-Cache-Expires-At": rfc3339(item.expiresAtMs),
    }),
    "X-Cache-Owners": owners.map(headerText).join(","),
    "X-Cache-Node": headerText(node),
  };
}
