import { awakeNow } from "../../model/awake-clock.js";
import { badRequest, CacheError, toCacheError, withUnknownOutcome } from "../../model/errors.js";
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

/** What became of one item of a batch, in the form of `Promise.allSettled`. */
export type Settled<T> = PromiseFulfilledResult<T> | { status: "rejected"; reason: CacheError };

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

/** Takes the results of a batch, as they arrive. */
interface Collector<T> {
  read: Reader<T>;
  onAnswer(index: number, answer: T): void;
  onError(index: number, error: CacheError): void;
  /** Asked before each window. */
  wantsMore(): boolean;
}

/** Rejects when the signal ends a window, or when the timeout or `close` comes between two. */
async function sendWindows<V, T>(
  dispatcher: Dispatcher<V>,
  ops: Operation[],
  { signal, timeoutMs }: CallOptions = {},
  collector: Collector<T>,
): Promise<void> {
  const endMs = awakeNow() + (timeoutMs ?? Infinity);
  for (let start = 0, end = 0; start < ops.length && collector.wantsMore(); start = end) {
    end = windowEnd(ops, start);
    dispatcher.checkOpen(signal);
    const leftMs = endMs - awakeNow();
    if (leftMs <= 0) throw new CacheError("DEADLINE_EXCEEDED", `the batch took more than ${timeoutMs} ms`);
    const each = timeoutMs === undefined ? undefined : { timeoutMs: Math.ceil(leftMs) };
    const window = new Promise<void>((resolve) => {
      let owed = end - start;
      for (let index = start; index < end; index++) {
        const onAnswer = (answer: T): void => {
          collector.onAnswer(index, answer);
          if (--owed === 0) resolve();
        };
        const onError = (error: CacheError): void => {
          collector.onError(index, error);
          if (--owed === 0) resolve();
        };
        dispatcher.start(ops[index], each, collector.read, onAnswer, onError);
      }
    });
    const outcome = ops[0].kind === "get" ? "not-applied" : "unknown";
    await waitFor(window, { signal, timeoutMs: undefined, outcome });
  }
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
  const answers = new Array<T>(ops.length);
  let failure: CacheError | undefined;
  let mayHaveChanged = false;
  function fail(error: CacheError): void {
    failure ??= error;
    if (error.outcome === "unknown") mayHaveChanged = true;
  }

  dispatcher.checkOpen(options?.signal);
  await sendWindows(dispatcher, ops, options, {
    read,
    onAnswer(index, answer) {
      answers[index] = answer;
      mayHaveChanged = true;
    },
    onError: (_, error) => fail(error),
    wantsMore: () => failure === undefined,
  }).catch((thrown) => fail(toCacheError(thrown)));
  if (failure === undefined) return answers;
  if (ops[0].kind === "get" || !mayHaveChanged || failure.outcome === "unknown") throw failure;
  throw new CacheError(failure.code, `${failure.message} (other items of the batch may have been applied)`, {
    outcome: "unknown",
    cause: failure,
  });
}

/** Tries every item. Those that the timeout or `close` kept from being sent fail with that reason. */
export async function settleBatch<V, T>(
  dispatcher: Dispatcher<V>,
  ops: Operation[],
  options: CallOptions | undefined,
  read: Reader<T>,
): Promise<Settled<T>[]> {
  const results = new Array<Settled<T>>(ops.length);
  dispatcher.checkOpen(options?.signal);
  try {
    await sendWindows(dispatcher, ops, options, {
      read,
      onAnswer: (index, value) => (results[index] = { status: "fulfilled", value }),
      onError: (index, reason) => (results[index] = { status: "rejected", reason }),
      wantsMore: () => true,
    });
  } catch (thrown) {
    const reason = toCacheError(thrown);
    if (reason.code === "CANCELLED") throw ops[0].kind === "get" ? reason : withUnknownOutcome(reason);
    for (let index = 0; index < ops.length; index++) results[index] ??= { status: "rejected", reason };
  }
  return results;
}
