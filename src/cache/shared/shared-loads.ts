import { performance } from "node:perf_hooks";
import { awakeNow } from "../../model/awake-clock.js";
import { badRequest, CacheError, toCacheError } from "../../model/errors.js";
import type { Item } from "../../model/operation.js";
import { checkNames } from "../../model/option-checks.js";
import { sleep } from "../../model/real-timers.js";
import { checkLeaseMs } from "../../model/validate.js";
import { waitFor } from "./abort.js";
import { decodeItem } from "./cache-item.js";
import { CALL_OPTIONS, checkWaitOptions, type ExpiryOptions } from "./call-options.js";
import type { Dispatcher } from "./dispatcher.js";
import { Flight, type Loaded } from "./flight.js";
import {
  type Answer,
  type ErrorHook,
  fillOf,
  type Lease,
  LeaseCalls,
  type LoadTerms,
} from "./lease-calls.js";
import { decodeValue, encodeValue, type Storable } from "./serializer.js";

export interface LoadOptions extends ExpiryOptions {
  /** How long other callers wait for this one's loader before one takes over. The default is 10 s. */
  leaseMs?: number;
}

type Loader<V> = (key: string) => Storable<V> | undefined | PromiseLike<Storable<V> | undefined>;

const LOAD_OPTIONS = ["ttlMs", "leaseMs", ...CALL_OPTIONS];
/** A caller that has waited this many leases for other processes loads for itself. */
const MAX_LEASES_WAITED = 3;
/** A backend waits for the fill before it says "ask again"; this only keeps one that does not from spinning. */
const ASK_AGAIN_MS = 5;
/** How long a caller that has already waited for a load which found nothing waits for the cache. */
const HURRIED_ASK_MS = 100;

/**
 * `getOrLoad`. Callers in this process share a flight, and flights of different processes share one
 * load through the backend's lease. Sharing never hands a caller a value from before its call, unless
 * the backend took that value as current afterwards.
 */
export class SharedLoads<V> {
  readonly #dispatcher: Dispatcher<V>;
  readonly #calls: LeaseCalls<V>;
  readonly #onError: ErrorHook;
  readonly #flights = new Map<string, Flight<V>>();
  /** Numbers the calls, to tell which of them began before a request was sent. */
  #turn = 0;

  constructor(dispatcher: Dispatcher<V>, onError: ErrorHook) {
    this.#dispatcher = dispatcher;
    this.#calls = new LeaseCalls(dispatcher, onError);
    this.#onError = onError;
  }

  async getOrLoad(key: string, load: Loader<V>, options: LoadOptions): Promise<V | undefined> {
    if (typeof load !== "function") throw badRequest("getOrLoad needs a function that loads the value");
    checkNames("getOrLoad option", options, LOAD_OPTIONS);
    checkWaitOptions(options);
    const { ttlMs, consistency, timeoutMs, signal } = options;
    const terms = { key, ttlMs: ttlMs ?? 0, leaseMs: checkLeaseMs(options.leaseMs), consistency, timeoutMs };
    this.#dispatcher.validate(fillOf(terms));

    const turn = ++this.#turn;
    /** The flights that it gave up waiting for. One of them may yet be the first with a value. */
    const overdue: Flight<V>[] = [];
    for (let isHurried = false; ;) {
      this.#dispatcher.checkOpen(signal);
      const running = this.#flights.get(key);
      const flight = running?.isOverdue === false ? running : this.#launch(terms, load, isHurried);
      let leave: (() => void) | undefined;
      const outcome = new Promise<Loaded<V> | "overdue">((resolve, reject) => {
        flight.loaded.then(resolve, reject);
        if (flight === running) leave = flight.join(() => resolve("overdue"));
        for (const { loaded } of overdue) loaded.then((late) => turn <= late.turn && resolve(late), ignore);
      });
      flight.waiters++;
      try {
        const loaded = await waitFor(outcome, { signal, timeoutMs: undefined, outcome: "unknown" });
        if (loaded === "overdue") overdue.push(flight);
        else if (turn <= loaded.turn) return loaded.read?.();
        else isHurried = loaded.read === undefined;
      } finally {
        flight.waiters--;
        leave?.();
      }
    }
  }

  /** The loaders that are running go on, for their callers alone. */
  close(): void {
    this.#calls.close();
  }

  #launch(terms: LoadTerms, load: Loader<V>, isHurried: boolean): Flight<V> {
    const flight: Flight<V> = new Flight(
      () => this.#fly(flight, terms, load, isHurried),
      () => this.#flights.get(terms.key) === flight && this.#flights.delete(terms.key),
    );
    this.#flights.set(terms.key, flight);
    return flight;
  }

  /** Asks until it has a value, the lease, or a reason to load without one. */
  async #fly(flight: Flight<V>, terms: LoadTerms, load: Loader<V>, isHurried: boolean): Promise<Loaded<V>> {
    const { key } = terms;
    const giveUpMs = awakeNow() + MAX_LEASES_WAITED * terms.leaseMs;
    for (let hasDiscarded = false; ;) {
      const turn = this.#turn;
      const answer = await (isHurried ? this.#askBriefly(terms) : this.#calls.ask(terms));
      const read = answer?.item && this.#readerOf(answer.item, key);
      if (read !== undefined) return { read, turn };
      if (flight.waiters === 0) {
        this.#calls.release(answer?.lease);
        return { read: undefined, turn: 0 };
      }
      if (answer === undefined || answer.lease !== undefined)
        return this.#load(flight, terms, load, answer?.lease);
      if (answer.item !== undefined) {
        // Once only: a process with another serializer may keep writing the key.
        if (hasDiscarded) break;
        hasDiscarded = true;
        await this.#calls.discard(answer.item, terms);
      } else if (isHurried) {
        break;
      } else if (awakeNow() > giveUpMs) {
        this.#onError(new CacheError("DEADLINE_EXCEEDED", "gave up waiting for another process's load"), {
          key,
        });
        break;
      } else {
        await sleep(ASK_AGAIN_MS);
      }
    }
    return this.#load(flight, terms, load, undefined);
  }

  /** A lease that comes too late is of no use, since the load has begun before it. */
  async #askBriefly(terms: LoadTerms): Promise<Answer | undefined> {
    const asking = this.#calls.ask(terms);
    try {
      return await waitFor(asking, { signal: undefined, timeoutMs: HURRIED_ASK_MS, outcome: "not-applied" });
    } catch (thrown) {
      if (toCacheError(thrown).code !== "DEADLINE_EXCEEDED") throw thrown;
      asking.then((answer) => this.#calls.release(answer?.lease), ignore);
      return undefined;
    }
  }

  /** `undefined` if the serializer cannot read the item. The first caller gets the copy that proved it can. */
  #readerOf(item: Item, key: string): (() => V) | undefined {
    const { serializer } = this.#dispatcher;
    try {
      const copies = [decodeItem(serializer, item)];
      return () => (copies.length > 0 ? copies.pop()! : decodeItem(serializer, item));
    } catch (thrown) {
      this.#onError(toCacheError(thrown), { key });
      return undefined;
    }
  }

  /** Without a lease nothing is stored: the key may have been invalidated during the load. */
  async #load(
    flight: Flight<V>,
    terms: LoadTerms,
    load: Loader<V>,
    lease: Lease | undefined,
  ): Promise<Loaded<V>> {
    const { serializer } = this.#dispatcher;
    const leaseEndMs = performance.now() + terms.leaseMs;
    const loadTurn = this.#turn;
    try {
      const value = await flight.withinLease(terms.leaseMs, () => load(terms.key));
      if (value === undefined) return { read: undefined, turn: loadTurn };
      const bytes = encodeValue(serializer, value);
      const fillTurn = this.#turn;
      const isStored = lease && (await this.#calls.fill(lease, bytes, () => performance.now() > leaseEndMs));
      return { read: () => decodeValue(serializer, bytes), turn: isStored ? fillTurn : loadTurn };
    } finally {
      this.#calls.release(lease);
    }
  }
}

function ignore(): void {}
