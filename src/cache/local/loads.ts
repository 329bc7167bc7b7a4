/** What the loads need of their cache. */
export interface LoadHost<V> {
  now(): number;
  /** The value in a box, since `undefined` may be stored too. Nothing if the key is absent or the cache closed. */
  find(key: string): { value: V } | undefined;
  record(durationMs: number): void;
}

export interface LoadRequest<V> {
  key: string;
  load: (key: string) => V | PromiseLike<V>;
  store: (value: V) => void;
  /** How long other callers wait for this loader. */
  leaseMs: number;
}

interface Waiter<V> {
  request: LoadRequest<V>;
  resolve: (value: V | Promise<V>) => void;
}

/** The loaders that are running for one key: one, and any that outlasted their lease before it. */
interface Flight<V> {
  running: number;
  /** The newest loader, until it ends. Callers wait for it until `endsAtMs`. */
  lease: { endsAtMs: number } | undefined;
  waiters: Waiter<V>[];
  /** Runs only while there are waiters. */
  timer: NodeJS.Timeout | undefined;
}

/**
 * `getOrLoad` after a miss. Callers of one key wait for one loader. When that outlasts its lease, the first
 * of them runs its own, and the first value to arrive serves all the rest.
 */
export class Loads<V> {
  /** The flights whose results may still be stored. */
  readonly #flights = new Map<string, Flight<V>>();
  readonly #host: LoadHost<V>;

  constructor(host: LoadHost<V>) {
    this.#host = host;
  }

  run(request: LoadRequest<V>): Promise<V> {
    const flight = this.#flights.get(request.key) ?? {
      running: 0,
      lease: undefined,
      waiters: [],
      timer: undefined,
    };
    this.#flights.set(request.key, flight);
    const { lease } = flight;
    const leftMs = lease === undefined ? 0 : lease.endsAtMs - this.#host.now();
    if (leftMs <= 0) return this.#start(flight, request);
    flight.timer ??= setTimeout(() => {
      if (flight.lease === lease) flight.lease = undefined;
      this.#takeOver(flight);
    }, leftMs);
    return new Promise((resolve) => flight.waiters.push({ request, resolve }));
  }

  /** The key was written or deleted, so what is being loaded for it may be older. */
  invalidate(key: string): void {
    if (this.#flights.size !== 0) this.#flights.delete(key);
  }

  invalidateAll(): void {
    this.#flights.clear();
  }

  #start(flight: Flight<V>, { key, load, store, leaseMs }: LoadRequest<V>): Promise<V> {
    const startMs = performance.now();
    const lease = (flight.lease = { endsAtMs: this.#host.now() + leaseMs });
    const isCurrent = (): boolean => this.#flights.get(key) === flight;
    let hasValue = false;
    flight.running++;
    // The loader starts only once the flight is listed, so that a write which it makes voids it too.
    const loading: Promise<V> = Promise.resolve(key)
      .then(load)
      .then((value) => {
        if (isCurrent()) store(value);
        hasValue = true;
        return value;
      })
      .finally(() => {
        if (--flight.running === 0 && isCurrent()) this.#flights.delete(key);
        // The failure of a loader that was taken over from concerns its own caller only.
        if (hasValue || flight.lease === lease) {
          flight.lease = undefined;
          for (const { resolve } of takeWaiters(flight)) resolve(loading);
        }
        this.#host.record(performance.now() - startMs);
      });
    return loading;
  }

  /** The waiters ask again, since the key may have been written meanwhile. */
  #takeOver(flight: Flight<V>): void {
    for (const { request, resolve } of takeWaiters(flight)) {
      const found = this.#host.find(request.key);
      resolve(found === undefined ? this.run(request) : found.value);
    }
  }
}

function takeWaiters<V>(flight: Flight<V>): Waiter<V>[] {
  clearTimeout(flight.timer);
  flight.timer = undefined;
  return flight.waiters.splice(0);
}
