import type { Backend } from "../../backends/backend.js";
import type { CacheError } from "../../model/errors.js";
import { MIB } from "../../model/limits.js";
import type { Unsubscribe, WatchEvent } from "../../model/queries.js";
import { clearInterval, setInterval } from "../../model/real-timers.js";
import { onAbort } from "./abort.js";

export interface WatchOptions {
  /** The default is every key. */
  prefix?: string;
  /** Also yield `heartbeat` events. */
  heartbeats?: boolean;
  /** Ends the iteration. */
  signal?: AbortSignal;
}

/** A reader that falls this far behind loses what is queued, and gets a reset in its place. */
const MAX_QUEUED_BYTES = 4 * MIB;
const EVENT_OVERHEAD_BYTES = 64;
const KEEP_ALIVE_MS = 3_600_000;

const costOf = (event: WatchEvent): number => EVENT_OVERHEAD_BYTES + 2 * event.key.length;

type Next = IteratorResult<WatchEvent, undefined>;

/** A backend's watch as an async iterator. It listens from its creation until it is ended. */
export class WatchStream implements AsyncIterableIterator<WatchEvent> {
  /** Two stacks make a queue: events go onto `#incoming` and come off the reversed `#outgoing`. */
  #incoming: WatchEvent[] = [];
  #outgoing: WatchEvent[] = [];
  #queuedBytes = 0;
  readonly #readers: ((next: Next | Promise<Next>) => void)[] = [];
  readonly #cleanups: Unsubscribe[] = [];
  #ended = false;
  /** Why the watch ended, until a reader has been told. */
  #refusal: CacheError | undefined;

  constructor(backend: Backend, { prefix = "", heartbeats, signal }: WatchOptions, onEnd: () => void) {
    const unsubscribe = backend.watch(
      prefix,
      (event) => {
        if (heartbeats || event.type !== "heartbeat") this.#push({ ...event });
      },
      (error) => this.#end(error),
    );
    // The memory backend has nothing open that would keep the process alive for a waiting reader.
    const keepAlive = setInterval(() => undefined, KEEP_ALIVE_MS);
    this.#cleanups.push(unsubscribe, onEnd, () => clearInterval(keepAlive));
    if (signal !== undefined) this.#cleanups.push(onAbort(signal, () => this.#end()));
  }

  next(): Promise<Next> {
    const refusal = this.#refusal;
    this.#refusal = undefined;
    if (refusal !== undefined) return Promise.reject(refusal);
    if (this.#ended) return Promise.resolve({ done: true, value: undefined });
    if (this.#outgoing.length === 0) this.#outgoing = this.#incoming.splice(0).reverse();
    const event = this.#outgoing.pop();
    if (event === undefined) return new Promise((resolve) => this.#readers.push(resolve));
    this.#queuedBytes -= costOf(event);
    return Promise.resolve({ done: false, value: event });
  }

  return(): Promise<Next> {
    this.#end();
    return this.next();
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  #push(event: WatchEvent): void {
    if (this.#ended) return;
    const reader = this.#readers.shift();
    if (reader !== undefined) return reader({ done: false, value: event });
    if (this.#queuedBytes > MAX_QUEUED_BYTES) {
      this.#empty();
      this.#push({ type: "reset", key: "", version: 0 });
    }
    this.#incoming.push(event);
    this.#queuedBytes += costOf(event);
  }

  #end(refusal?: CacheError): void {
    this.#ended = true;
    this.#refusal = refusal;
    this.#empty();
    for (const cleanup of this.#cleanups.splice(0)) cleanup();
    for (const reader of this.#readers.splice(0)) reader(this.next());
  }

  #empty(): void {
    this.#incoming = [];
    this.#outgoing = [];
    this.#queuedBytes = 0;
  }
}
