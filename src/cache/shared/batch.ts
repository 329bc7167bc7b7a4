import { performance } from "node:perf_hooks";
import { badRequest, CacheError, toCacheError } from "../../model/errors.js";
import { MIB } from "../../model/limits.js";
import type { Operation } from "../../model/operation.js";
import { waitFor } from "./abort.js";
import { type CallOptions, type SetOptions } from "./call-options.js";
import type { Dispatcher, Reader } from "./dispatcher.js";

/** A batch of any size goes out a window at a time, so that it cannot overload a link by itself. */
const WINDOW_OPERATIONS = 1_000;
const WINDOW_BYTES = 8 * MIB;

/** A pair, as a Map yields them, or an object that may override the batch's options. */
export type BatchEntry<T> =
  readonly [key: string, value: T] | ({ key: string; value: T } & Omit<SetOptions, keyof CallOptions>);

function listOf<T>(items: Iterable<T>, what: string): T[] {
  // A string is iterable too, and would be taken for a list of one-letter keys.
  if (typeof items === "object" && items !== null && Symbol.iterator in items) return Array.from(items);
  throw badRequest(`expected an array, or another iterable, of ${what}`);
}

/** Checks every item before any is sent, so that bad input changes nothing. */
function prepareEach<T>(items: T[], prepare: (item: T) => Operation): Operation[] {
  return items.map((item, index) => {
    try {
      return prepare(item);
    } catch (thrown) {
      const { code, message } = toCacheError(thrown);
      throw new CacheError(code, `item ${index}: ${message}`, { cause: thrown });
    }
  });
}

export function prepareKeys<V>(
  dispatcher: Dispatcher<V>,
  kind: "get" | "delete",
  keys: Iterable<string>,
  options: CallOptions | undefined,
): Operation[] {
  return prepareEach(listOf(keys, "keys"), (key) => dispatcher.prepare(kind, key, undefined, options));
}

export function prepareEntries<V>(
  dispatcher: Dispatcher<V>,
  entries: Iterable<BatchEntry<unknown>>,
  options: SetOptions | undefined,
): Operation[] {
  return prepareEach(listOf(entries, "entries"), (entry) => {
    if (typeof entry !== "object" || entry === null)
      throw badRequest("expected [key, value] or { key, value }");
    if (!("key" in entry)) {
      if ((entry as readonly unknown[])[2] !== undefined)
        throw badRequest("a pair takes no options; use { key, value, ttlMs }");
      return dispatcher.prepare("set", entry[0], entry[1], options);
    }
    const { key, value, ...own } = entry;
    return dispatcher.prepare("set", key, value, { ...options, ...own });
  });
}

function windowEnd(ops: Operation[], start: number): number {
  const limit = Math.min(ops.length, start + WINDOW_OPERATIONS);
  let end = start;
  for (let bytes = 0; end < limit && bytes < WINDOW_BYTES; end++) bytes += ops[end].value.length;
  return end;
}

/**
 * Answers in the order of `ops`. The first failure ends the batch once its window has settled; the
 * error's outcome is `not-applied` only if that holds for the whole batch.
 */
export async function runBatch<V, T>(
  dispatcher: Dispatcher<V>,
  ops: Operation[],
  options: CallOptions | undefined,
  read: Reader<T>,
): Promise<T[]> {
  const { signal, timeoutMs } = options ?? {};
  const endMs = performance.now() + (timeoutMs ?? Infinity);
  const writes = ops.length > 0 && ops[0].kind !== "get";
  const answers = new Array<T>(ops.length);
  let failure: CacheError | undefined;
  let mayHaveChanged = false;

  function fail(error: CacheError): void {
    failure ??= error;
    if (error.outcome === "unknown") mayHaveChanged = true;
  }

  function runWindow(start: number, end: number): Promise<void> {
    dispatcher.checkOpen(signal);
    const leftMs = endMs - performance.now();
    if (leftMs <= 0) throw new CacheError("DEADLINE_EXCEEDED", `the batch took more than ${timeoutMs} ms`);
    const each = timeoutMs === undefined ? undefined : { timeoutMs: Math.ceil(leftMs) };
    return new Promise((resolve) => {
      let owed = end - start;
      const onError = (error: CacheError): void => {
        fail(error);
        if (--owed === 0) resolve();
      };
      for (let index = start; index < end; index++) {
        const onAnswer = (answer: T): void => {
          answers[index] = answer;
          mayHaveChanged = true;
          if (--owed === 0) resolve();
        };
        dispatcher.start(ops[index], each, read, onAnswer, onError);
      }
    });
  }

  dispatcher.checkOpen(signal);
  for (let start = 0, end; start < ops.length && failure === undefined; start = end) {
    end = windowEnd(ops, start);
    try {
      await waitFor(runWindow(start, end), {
        signal,
        timeoutMs: undefined,
        outcome: writes ? "unknown" : "not-applied",
      });
    } catch (thrown) {
      fail(toCacheError(thrown));
    }
  }
  if (failure === undefined) return answers;
  if (!writes || !mayHaveChanged || failure.outcome === "unknown") throw failure;
  throw new CacheError(failure.code, `${failure.message} (other items of the batch may have been applied)`, {
    outcome: "unknown",
    cause: failure,
  });
}
