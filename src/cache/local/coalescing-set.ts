import { CacheError } from "../../model/errors.js";
import { warn } from "./callbacks.js";
import { checkCount, checkDurationMs, checkFunction, checkNames } from "../../model/option-checks.js";

export interface CoalescingSetOptions<K> {
  /** From the first key of a batch until the batch is handed over. */
  windowMs: number;
  /** Gets each batch, in the order of first arrival. It may add keys, and it may throw. */
  onFlush: (keys: K[]) => unknown;
  /** A batch of this size is handed over early; 0 is no limit. The default is 100,000. */
  maxKeys?: number;
  /** Gets what `onFlush` threw. The default is a process warning. */
  onError?: (error: unknown) => void;
}

/** Gathers keys for a time window and hands them over once, without duplicates. Its timer keeps no process alive. */
export class CoalescingSet<K = string> implements Disposable {
  readonly #options: Required<CoalescingSetOptions<K>>;
  readonly #keys = new Set<K>();
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(options: CoalescingSetOptions<K>) {
    checkNames("option", options, ["windowMs", "onFlush", "maxKeys", "onError"]);
    const { windowMs, onFlush, maxKeys = 100_000, onError = warn } = options;
    checkDurationMs("windowMs", windowMs);
    checkCount("maxKeys", maxKeys);
    checkFunction("onFlush", onFlush);
    checkFunction("onError", onError);
    this.#options = { windowMs, onFlush, maxKeys, onError };
  }

  get size(): number {
    return this.#keys.size;
  }

  has(key: K): boolean {
    return this.#keys.has(key);
  }

  /** False when the key was waiting already. */
  add(key: K): boolean {
    if (this.#closed) throw new CacheError("CLOSED", "the set is closed");
    if (this.#keys.has(key)) return false;
    this.#keys.add(key);
    if (this.#keys.size === this.#options.maxKeys) this.flush();
    else this.#timer ??= setTimeout(() => this.flush(), this.#options.windowMs).unref();
    return true;
  }

  /** Takes back a key that is waiting. */
  delete(key: K): boolean {
    return this.#keys.delete(key);
  }

  /** Hands over what is waiting now. */
  flush(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#keys.size === 0) return;
    const keys = [...this.#keys];
    this.#keys.clear();
    const { onFlush, onError } = this.#options;
    new Promise((resolve) => resolve(onFlush(keys))).catch(onError).catch(warn);
  }

  /** Hands over what is waiting, and takes no more. */
  close(): void {
    this.#closed = true;
    this.flush();
  }

  [Symbol.dispose](): void {
    this.close();
  }
}
