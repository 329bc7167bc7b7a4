import { messageOf } from "../../model/errors.js";
import type { Measure } from "./collector.js";
import type { EvictionReason } from "./entry.js";
import type { Settings } from "./options.js";

/** How many evictions `onEvict` itself may cause, beyond one for each that it was told of. */
const MAX_KNOCK_ON_EVICTIONS = 1_000;

/** Calls the user's code, so that nothing it does or throws can leave the cache half changed. */
export class Callbacks<V> {
  private readonly pending: [key: string, value: V, reason: EvictionReason][] = [];
  private delivering = false;
  private maxPending = Infinity;

  constructor(private readonly settings: Settings<V>) {}

  /** An `onEvict` that puts back what was evicted would never end; the cache refuses it room instead. */
  get isRunaway(): boolean {
    return this.pending.length >= this.maxPending;
  }

  noteEviction(key: string, value: V, reason: EvictionReason): void {
    if (this.settings.onEvict !== undefined) this.pending.push([key, value, reason]);
  }

  /** To be called whenever the cache is consistent again. Calls of `onEvict` never nest. */
  deliver(): void {
    if (this.pending.length !== 0 && !this.delivering) this.deliverPending();
  }

  record(measure: Measure, value: number): void {
    try {
      this.settings.collector?.record(measure, value);
    } catch (error) {
      this.report(error);
    }
  }

  report(error: unknown): void {
    try {
      (this.settings.onError ?? warn)(error);
    } catch (second) {
      warn(second);
    }
  }

  private deliverPending(): void {
    const { onEvict } = this.settings;
    this.delivering = true;
    this.maxPending = this.pending.length * 2 + MAX_KNOCK_ON_EVICTIONS;
    for (const [key, value, reason] of this.pending) {
      try {
        const result = onEvict?.(key, value, reason);
        if (result instanceof Promise) result.catch((error) => this.report(error));
      } catch (error) {
        this.report(error);
      }
    }
    this.pending.length = 0;
    this.maxPending = Infinity;
    this.delivering = false;
  }
}

export function warn(error: unknown): void {
  const message = typeof error === "object" && !(error instanceof Error) ? "not an Error" : messageOf(error);
  process.emitWarning(`a callback threw: ${message}`, "HyperCacheWarning");
}
