import type { Backend } from "../../backends/backend.js";
import { holdAwakeClock } from "../../model/awake-clock.js";
import { CacheError, type Outcome, toCacheError } from "../../model/errors.js";
import {
  failedResult,
  newOperation,
  type Operation,
  type OperationKind,
  type Result,
} from "../../model/operation.js";
import { setImmediate } from "../../model/real-timers.js";
import { operationError, throwIf } from "../../model/validate.js";
import { cancelled, onAbort, waitFor } from "./abort.js";
import { applyOptions, type CallOptions, checkWaitOptions, type SetOptions } from "./call-options.js";
import { encodeValue, type Serializer, type Storable } from "./serializer.js";

/** Picks a call's answer out of a result that has no error. */
export type Reader<T> = (result: Result) => T;

export interface DispatchLimits {
  /** `undefined` leaves it to the backend, which spares each call a look at the clock. */
  timeoutMs: number | undefined;
  maxValueBytes: number;
}

/** Turns calls into checked operations and their results into promises, and knows what is in flight. */
export class Dispatcher<V> {
  readonly backend: Backend;
  readonly serializer: Serializer<V>;
  readonly #limits: DispatchLimits;
  readonly #releaseClock = holdAwakeClock();
  #inFlight = 0;
  #onIdle: (() => void) | undefined;
  #closed = false;

  constructor(backend: Backend, serializer: Serializer<V>, limits: DispatchLimits) {
    this.backend = backend;
    this.serializer = serializer;
    this.#limits = limits;
  }

  /** `argument` is the value of a set or getOrSet, the delta of an increment, or the TTL of a touch. */
  prepare(kind: OperationKind, key: string, argument: unknown, options: SetOptions | undefined): Operation {
    const op = newOperation(kind, key);
    if (kind === "set" || kind === "getOrSet")
      op.value = encodeValue(this.serializer, argument as Storable<V>);
    else if (kind === "increment") op.delta = argument as number;
    else if (kind === "touch") op.ttlMs = argument as number;
    if (options !== undefined) applyOptions(op, options);
    this.validate(op);
    return op;
  }

  validate(op: Operation): void {
    throwIf(operationError(op, this.#limits.maxValueBytes));
  }

  /** The hot path: one promise and no `await`. Bad input is thrown in the executor, and so rejects. */
  call<T>(
    kind: OperationKind,
    key: string,
    argument: unknown,
    options: SetOptions | undefined,
    read: Reader<T>,
  ): Promise<T> {
    return new Promise((resolve, reject) => {
      this.start(this.prepare(kind, key, argument, options), options, read, resolve, reject);
    });
  }

  send(op: Operation, options: CallOptions | undefined): Promise<Result> {
    return new Promise((resolve, reject) => this.start(op, options, (result) => result, resolve, reject));
  }

  /** Throws if the operation cannot be sent; otherwise it ends in `resolve` or `reject`. */
  start<T>(
    op: Operation,
    options: CallOptions | undefined,
    read: Reader<T>,
    resolve: (answer: T) => void,
    reject: (error: CacheError) => void,
  ): void {
    this.checkOpen(options?.signal);
    this.#execute(op, options, read, resolve, reject);
  }

  /** An operation whose result nobody wants. It may be sent while the cache closes, which waits for it. */
  sendParting(op: Operation, options: CallOptions): void {
    this.#execute(op, options, ignore, ignore, ignore);
  }

  #execute<T>(
    op: Operation,
    options: CallOptions | undefined,
    read: Reader<T>,
    resolve: (answer: T) => void,
    reject: (error: CacheError) => void,
  ): void {
    const signal = options?.signal;
    const timeoutMs = options?.timeoutMs ?? this.#limits.timeoutMs;
    if (timeoutMs !== undefined) op.deadlineMs = this.backend.now() + timeoutMs;
    const forget = signal && rejectOnAbort(signal, op, reject);

    let open = true;
    const done = (_op: Operation, result: Result): void => {
      if (!open) return;
      open = false;
      forget?.();
      this.#leave();
      if (result.error !== undefined) return rejectFairly(result.error, reject);
      try {
        resolve(read(result));
      } catch (thrown) {
        reject(toCacheError(thrown));
      }
    };
    this.#inFlight++;
    try {
      this.backend.execute(op, done);
    } catch (thrown) {
      // Backends do not throw, but a user's middleware may, and close() must not wait for it.
      done(op, failedResult("", toCacheError(thrown)));
    }
  }

  /** A call that is not about one key. `outcome` is what giving up on it means. */
  async query<T>(options: CallOptions, outcome: Outcome, run: () => Promise<T>): Promise<T> {
    checkWaitOptions(options);
    this.checkOpen(options.signal);
    const timeoutMs = options.timeoutMs ?? this.#limits.timeoutMs;
    this.#inFlight++;
    try {
      return await waitFor(run(), { signal: options.signal, timeoutMs, outcome });
    } catch (thrown) {
      return await new Promise((_, reject) => rejectFairly(toCacheError(thrown), reject));
    } finally {
      this.#leave();
    }
  }

  checkOpen(signal?: AbortSignal): void {
    if (this.#closed) throw new CacheError("CLOSED", "the cache has been closed");
    if (signal?.aborted) throw cancelled(signal);
  }

  /** Refuses new calls, lets those in flight end (each has a deadline), then closes the backend. */
  async close(): Promise<void> {
    this.#closed = true;
    while (this.#inFlight > 0) await new Promise<void>((resolve) => (this.#onIdle = resolve));
    this.#releaseClock();
    await this.backend.close();
  }

  #leave(): void {
    if (--this.#inFlight === 0) this.#onIdle?.();
  }
}

function ignore(): void {}

/**
 * In an outage a backend may refuse without any I/O. A caller that tries again at once must still let the
 * event loop turn, or the backend could never reconnect.
 */
function rejectFairly(error: CacheError, reject: (error: CacheError) => void): void {
  if (error.code === "UNAVAILABLE") setImmediate(reject, error);
  else reject(error);
}

function rejectOnAbort(signal: AbortSignal, op: Operation, reject: (error: CacheError) => void): () => void {
  return onAbort(signal, () => reject(cancelled(signal, op.kind === "get" ? "not-applied" : "unknown")));
}
