import { type Backend, BACKEND_METRICS } from "../../src/backends/backend.js";
import type { CacheError } from "../../src/model/errors.js";
import { zeroValues } from "../../src/model/metrics.js";
import { type Done, type Item, newResult, type Operation, type Result } from "../../src/model/operation.js";
import type { ScanPage, WatchEvent, WatchEventType } from "../../src/model/queries.js";
import type { Topology } from "../../src/model/topology.js";

export function hit(value: string | Uint8Array, fields: Partial<Item> = {}): Partial<Result> {
  const bytes = typeof value === "string" ? Buffer.from(value) : value;
  const times = { ttlMs: 0, expiresAtMs: 0, updatedAtMs: 0 };
  const item = { key: "k", value: bytes, size: bytes.length, version: 1, origin: "n1", pinned: false };
  return { item: { ...item, ...times, ...fields } };
}

/** Lets every promise that can go on do so. */
export const settle = () => new Promise((resolve) => setImmediate(resolve));

/** A backend that answers only when the test tells it to, so that races happen in a chosen order. */
export class PuppetBackend implements Backend {
  readonly waiting: { op: Operation; done: Done }[] = [];
  readonly watchers = new Map<(event: WatchEvent) => void, ((error: CacheError) => void) | undefined>();
  /** When set, answers each operation at once. */
  reflex: ((op: Operation) => Partial<Result>) | undefined;
  executed = 0;
  closed = false;
  #ready = true;
  readonly #listeners = new Set<() => void>();

  /** Answers the oldest waiting operation, and returns it. */
  answer(fields: Partial<Result> = {}): Operation {
    const { op, done } = this.waiting.shift()!;
    done(op, { ...newResult("n1"), ...fields });
    return op;
  }

  emit(type: WatchEventType, key = ""): void {
    for (const listener of this.watchers.keys()) listener({ type, key, version: 0 });
  }

  setReady(ready: boolean): void {
    this.#ready = ready;
    for (const listener of this.#listeners) listener();
  }

  execute(op: Operation, done: Done): void {
    this.executed++;
    if (this.reflex === undefined) this.waiting.push({ op, done });
    else done(op, { ...newResult("n1"), ...this.reflex(op) });
  }

  watch(_prefix: string, listener: (event: WatchEvent) => void, onError?: (error: CacheError) => void) {
    this.watchers.set(listener, onError);
    return () => void this.watchers.delete(listener);
  }

  onChange(listener: () => void) {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  scan = (): Promise<ScanPage> => Promise.resolve({ items: [], nextCursor: "" });
  clear = () => Promise.resolve();
  now = () => 1_000;
  owners = () => [];
  topology = () => ({}) as Topology;
  isReady = () => this.#ready;
  stats = () => Promise.resolve(zeroValues(BACKEND_METRICS));
  close = () => Promise.resolve(void (this.closed = true));
}
