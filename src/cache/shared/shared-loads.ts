import { performance } from "node:perf_hooks";
import { setTimeout as delay } from "node:timers/promises";
import { badRequest, CacheError, type ErrorCode, toCacheError } from "../../model/errors.js";
import { newOperation, type Operation, type Result } from "../../model/operation.js";
import { checkNames } from "../../model/option-checks.js";
import { checkLeaseMs } from "../../model/validate.js";
import { waitFor } from "./abort.js";
import { CALL_OPTIONS, checkWaitOptions, type ExpiryOptions } from "./call-options.js";
import type { Dispatcher } from "./dispatcher.js";
import { decodeValue, encodeValue, type Storable } from "./serializer.js";

export interface LoadOptions extends ExpiryOptions {
  /** How long other processes wait for this one's loader before one takes over. The default is 10 s. */
  leaseMs?: number;
}

/** Hears of a failure that was worked around. For the near cache's watch, `key` is its prefix. */
export type ErrorHook = (error: CacheError, context: { key: string }) => void;

type Loader<V> = (key: string) => Storable<V> | undefined | PromiseLike<Storable<V> | undefined>;

const LOAD_OPTIONS = ["ttlMs", "leaseMs", ...CALL_OPTIONS];
/** A caller that has waited this many leases for other processes loads for itself. */
const MAX_LEASES_WAITED = 3;
/** A backend waits for the fill before it says "ask again"; this only keeps one that does not from spinning. */
const ASK_AGAIN_MS = 5;
/** A backend that is not ready may still answer, but an outage must not cost every call its whole timeout. */
const UNREADY_TIMEOUT_MS = 100;

/** The cache is in trouble, rather than the call: the application should go on without it. */
const OUTAGES: readonly ErrorCode[] = [
  "UNAVAILABLE",
  "DEADLINE_EXCEEDED",
  "DRAINING",
  "OVERLOADED",
  "INTERNAL",
];

interface Loaded {
  bytes: Uint8Array | undefined;
  /** The value is good for callers whose turn is at most this. Later ones may know of a newer write. */
  turn: number;
}

interface Flight {
  loaded: Promise<Loaded>;
  waiters: number;
  /** When its lease runs out, so that a loader that hangs does not hold up later callers. */
  joinableUntilMs: number;
}

/**
 * `getOrLoad`. Callers in this process share a flight, and flights of different processes share one
 * load through the backend's lease. Sharing never hands a caller a value from before its call, unless
 * the backend took that value as current afterwards.
 */
export class SharedLoads<V> {
  readonly #dispatcher: Dispatcher<V>;
  readonly #onError: ErrorHook;
  readonly #flights = new Map<string, Flight>();
  /** Numbers the calls, to tell which of them began before a request was sent. */
  #turn = 0;

  constructor(dispatcher: Dispatcher<V>, onError: ErrorHook) {
    this.#dispatcher = dispatcher;
    this.#onError = onError;
  }

  async getOrLoad(key: string, load: Loader<V>, options: LoadOptions): Promise<V | undefined> {
    if (typeof load !== "function") throw badRequest("getOrLoad needs a function that loads the value");
    checkNames("getOrLoad option", options, LOAD_OPTIONS);
    checkWaitOptions(options);
    const leaseMs = checkLeaseMs(options.leaseMs);
    const fill = operationOf("set", key, options);
    fill.ttlMs = options.ttlMs ?? 0;
    this.#dispatcher.validate(fill);

    const { signal } = options;
    const turn = ++this.#turn;
    for (;;) {
      this.#dispatcher.checkOpen(signal);
      const flight = this.#joinable(key) ?? this.#launch(fill, load, { ...options, leaseMs });
      flight.waiters++;
      try {
        const loaded = await waitFor(flight.loaded, { signal, timeoutMs: undefined, outcome: "unknown" });
        if (turn <= loaded.turn)
          return loaded.bytes && decodeValue(this.#dispatcher.serializer, loaded.bytes);
      } finally {
        flight.waiters--;
      }
    }
  }

  #joinable(key: string): Flight | undefined {
    const flight = this.#flights.get(key);
    return flight !== undefined && performance.now() < flight.joinableUntilMs ? flight : undefined;
  }

  #launch(fill: Operation, load: Loader<V>, options: LoadOptions & { leaseMs: number }): Flight {
    const flight: Flight = {
      waiters: 0,
      joinableUntilMs: Infinity,
      // Starting a microtask later lets the callers of one tick share the first answer.
      loaded: Promise.resolve()
        .then(() => this.#fly(flight, fill, load, options))
        .finally(() => {
          if (this.#flights.get(fill.key) === flight) this.#flights.delete(fill.key);
        }),
    };
    this.#flights.set(fill.key, flight);
    return flight;
  }

  async #fly(
    flight: Flight,
    fill: Operation,
    load: Loader<V>,
    options: LoadOptions & { leaseMs: number },
  ): Promise<Loaded> {
    const { key } = fill;
    const giveUpMs = performance.now() + MAX_LEASES_WAITED * options.leaseMs;
    for (;;) {
      const turn = this.#turn;
      const answer = await this.#ask(key, options);
      if (answer?.item !== undefined) return { bytes: answer.item.value, turn };
      fill.lease = answer?.lease ?? 0;
      if (flight.waiters === 0) {
        this.#release(fill, options);
        return { bytes: undefined, turn: 0 };
      }
      if (answer === undefined || fill.lease !== 0) break;
      if (performance.now() > giveUpMs) {
        this.#onError(new CacheError("DEADLINE_EXCEEDED", "gave up waiting for another process's load"), {
          key,
        });
        break;
      }
      await delay(ASK_AGAIN_MS);
    }

    flight.joinableUntilMs = performance.now() + options.leaseMs;
    const loadTurn = this.#turn;
    let stored = false;
    try {
      const value = await load(key);
      if (value === undefined) return { bytes: undefined, turn: loadTurn };
      fill.value = encodeValue(this.#dispatcher.serializer, value);
      const fillTurn = this.#turn;
      stored = await this.#fill(flight, fill, options);
      return { bytes: fill.value, turn: stored ? fillTurn : loadTurn };
    } finally {
      if (!stored) this.#release(fill, options);
    }
  }

  /** `undefined` when the cache cannot be reached. */
  async #ask(key: string, options: LoadOptions & { leaseMs: number }): Promise<Result | undefined> {
    const op = operationOf("get", key, options);
    op.leaseMs = options.leaseMs;
    const timeoutMs = this.#dispatcher.backend.isReady()
      ? options.timeoutMs
      : Math.min(options.timeoutMs ?? Infinity, UNREADY_TIMEOUT_MS);
    try {
      return await this.#dispatcher.send(op, { timeoutMs });
    } catch (thrown) {
      const error = toCacheError(thrown);
      if (!OUTAGES.includes(error.code)) throw error;
      this.#onError(error, { key });
      return undefined;
    }
  }

  /** Without a lease nothing is stored: the key may have been invalidated during the load. */
  async #fill(flight: Flight, fill: Operation, options: LoadOptions): Promise<boolean> {
    if (fill.lease === 0) return false;
    try {
      this.#dispatcher.validate(fill);
      const { applied } = await this.#dispatcher.send(fill, { timeoutMs: options.timeoutMs });
      if (!applied && performance.now() > flight.joinableUntilMs) {
        throw new CacheError(
          "DEADLINE_EXCEEDED",
          "the loader outlasted its lease; raise leaseMs to cache it",
        );
      }
      return applied;
    } catch (thrown) {
      this.#onError(toCacheError(thrown), { key: fill.key });
      return false;
    }
  }

  /** Lets the next process take over at once. No caller waits for it: a lease also runs out by itself. */
  #release({ key, lease }: Operation, options: LoadOptions): void {
    if (lease === 0) return;
    const op = operationOf("delete", key, options);
    op.lease = lease;
    this.#dispatcher.send(op, { timeoutMs: options.timeoutMs }).catch(() => undefined);
  }
}

function operationOf(kind: Operation["kind"], key: string, { consistency }: LoadOptions): Operation {
  const op = newOperation(kind, key);
  op.consistency = consistency;
  return op;
}
