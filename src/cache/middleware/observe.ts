import { performance } from "node:perf_hooks";
import { type CacheError, messageOf, toCacheError } from "../../model/errors.js";
import type { Operation, OperationKind, Result } from "../../model/operation.js";
import { checkFunction } from "../../model/option-checks.js";
import { type Middleware, wrapBackend } from "./middleware.js";

export type CallName = OperationKind | "scan" | "clear";

/** One single-key operation, one page of a scan, or one clear. A batch is one call for each key. */
export interface Call {
  name: CallName;
  /** For scan and clear, the prefix. */
  key: string;
  /** `undefined` for scan and clear. */
  operation: Operation | undefined;
}

/** `rejected` is a write whose condition did not hold. */
export type CallStatus = "hit" | "miss" | "ok" | "rejected" | "error";

export interface CallEnd {
  status: CallStatus;
  durationMs: number;
  error: CacheError | undefined;
  /** `undefined` for scan and clear. */
  result: Result | undefined;
}

/** Hears a call start. The function that it returns, if any, hears the call end. */
export type Observer = (call: Call) => ((end: CallEnd) => void) | void;

function statusOf(op: Operation, result: Result): CallStatus {
  if (result.error !== undefined) return "error";
  switch (op.kind) {
    case "get":
      return result.item === undefined ? "miss" : "hit";
    case "getOrSet":
      return result.applied ? "miss" : "hit";
    case "touch":
      return result.applied ? "hit" : "miss";
    case "increment":
      return "ok";
    case "set":
    case "delete":
      return result.applied || (op.kind === "delete" && op.lease !== 0) ? "ok" : "rejected";
  }
}

/** A middleware that only looks on. An observer that throws costs one process warning, never a call. */
export function observe(observer: Observer): Middleware {
  checkFunction("the observer", observer);
  let warned = false;

  function warn(thrown: unknown): void {
    if (warned) return;
    warned = true;
    process.emitWarning(`a cache observer threw: ${messageOf(thrown)}`, "HyperCacheWarning");
  }

  function begin(
    call: Call,
  ): ((status: CallStatus, error?: CacheError, result?: Result) => void) | undefined {
    try {
      const finish = observer(call);
      if (typeof finish !== "function") return undefined;
      const startMs = performance.now();
      return (status, error, result) => {
        try {
          finish({ status, durationMs: performance.now() - startMs, error, result });
        } catch (thrown) {
          warn(thrown);
        }
      };
    } catch (thrown) {
      warn(thrown);
      return undefined;
    }
  }

  async function around<T>(name: CallName, prefix: string, run: () => Promise<T>): Promise<T> {
    const end = begin({ name, key: prefix, operation: undefined });
    try {
      const answer = await run();
      end?.("ok");
      return answer;
    } catch (thrown) {
      end?.("error", toCacheError(thrown));
      throw thrown;
    }
  }

  return (next) =>
    wrapBackend(next, {
      execute(op, done) {
        const end = begin({ name: op.kind, key: op.key, operation: op });
        if (end === undefined) return next.execute(op, done);
        next.execute(op, (_op, result) => {
          end(statusOf(op, result), result.error, result);
          done(op, result);
        });
      },
      scan: (request) => around("scan", request.prefix, () => next.scan(request)),
      clear: (request) => around("clear", request.prefix, () => next.clear(request)),
    });
}
