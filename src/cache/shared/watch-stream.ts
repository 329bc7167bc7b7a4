import type { Backend } from "../../backends/backend.js";
import { MIB } from "../../model/limits.js";
import type { Unsubscribe, WatchEvent } from "../../model/queries.js";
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

const costOf = (event: WatchEvent): number => EVENT_OVERHEAD_BYTES + 2 * event.key.length;

/** A backend's watch as an async iterator. It listens from its creation until it is ended. */
export class WatchStream implements AsyncIterableIterator<WatchEvent> {
  /** Two stacks make a queue: events go onto `#incoming` and come off the reversed `#outgoing`. */
  #incoming: WatchEvent[] = [];
  #outgoing: WatchEvent[] = [];
  #queuedBytes = 0;
  readonly #readers: ((next: IteratorResult<WatchEvent, undefined>) => void)[] = [];
  readonly #cleanups: Unsubscribe[];
  #ended = false;

  constructor(backend: Backend, { prefix = "", heartbeats, signal }: WatchOptions, onEnd: () => void) {
    const unsubscribe = backend.watch(prefix, (event) => {
      if (heartbeats || event.type !== "heartbeat") this.#push({ ...event });
    });
    this.#cleanups = [unsubscribe, onEnd];
    if (signal !== undefined) this.#cleanups.push(onAbort(signal, () => void this.return()));
  }

  next(): Promise<IteratorResult<WatchEvent, undefined>> {
    if (this.#ended) return Promise.resolve({ done: true, value: undefined });
    if (this.#outgoing.length === 0) this.#outgoing = this.#incoming.splice(0).reverse();
    const event = this.#outgoing.pop();
    if (event === undefined) return new Promise((resolve) => this.#readers.push(resolve));
    this.#queuedBytes -= costOf(event);
    return Promise.resolve({ done: false, value: event });
  }

  return(): Promise<IteratorResult<WatchEvent, undefined>> {
    this.#ended = true;
    this.#empty();
    for (const cleanup of this.#cleanups.splice(0)) cleanup();
    for (const reader of this.#readers.splice(0)) reader({ done: true, value: undefined });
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

  #empty(): void {
    this.#incoming = [];
    this.#outgoing = [];
    this.#queuedBytes = 0;
  }
}
