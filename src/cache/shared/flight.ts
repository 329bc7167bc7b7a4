import { clearTimeout, setTimeout } from "../../model/real-timers.js";

export interface Loaded<V> {
  /** Gives each caller a copy of its own. Absent when the loader found nothing. */
  read: (() => V) | undefined;
  /** The value is good for callers whose turn is at most this. Later ones may know of a newer write. */
  turn: number;
}

/** One try at a key, from asking the cache to filling it, which the callers in this process share. */
export class Flight<V> {
  readonly loaded: Promise<Loaded<V>>;
  /** The callers who still want its value, its own included. */
  waiters = 0;
  /** Whether its loader has outlasted the lease. */
  isOverdue = false;
  readonly #joiners = new Set<() => void>();
  #timer: NodeJS.Timeout | undefined;

  constructor(fly: () => Promise<Loaded<V>>, onEnd: () => void) {
    // Starting a microtask later lets the callers of one tick share the first answer.
    this.loaded = Promise.resolve().then(fly).finally(onEnd);
  }

  /** Runs the loader, and tells those who joined if it takes longer than `leaseMs`. */
  async withinLease<T>(leaseMs: number, load: () => T | PromiseLike<T>): Promise<T> {
    this.#timer = setTimeout(() => {
      this.isOverdue = true;
      for (const onOverdue of this.#joiners) onOverdue();
    }, leaseMs);
    this.#keepAliveForJoiners();
    try {
      return await load();
    } finally {
      clearTimeout(this.#timer);
    }
  }

  /** For a caller who could run a loader of its own. Returns how to leave. */
  join(onOverdue: () => void): () => void {
    this.#joiners.add(onOverdue);
    this.#keepAliveForJoiners();
    return () => {
      this.#joiners.delete(onOverdue);
      this.#keepAliveForJoiners();
    };
  }

  #keepAliveForJoiners(): void {
    if (this.#joiners.size > 0) this.#timer?.ref();
    else this.#timer?.unref();
  }
}
