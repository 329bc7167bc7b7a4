import { CacheError, type ErrorCode, toCacheError } from "../../model/errors.js";
import {
  type Consistency,
  type Item,
  newOperation,
  type Operation,
  releaseOf,
  type Result,
} from "../../model/operation.js";
import type { Dispatcher } from "./dispatcher.js";

/** Hears of a failure that was worked around. For the near cache's watch, `key` is its prefix. */
export type ErrorHook = (error: CacheError, context: { key: string }) => void;

/** What one `getOrLoad` asks of the cache. */
export interface LoadTerms {
  key: string;
  ttlMs: number;
  leaseMs: number;
  consistency: Consistency | undefined;
  timeoutMs: number | undefined;
}

export interface Lease {
  terms: LoadTerms;
  token: number;
}

/** Neither of the two while another process holds the lease. */
export interface Answer {
  item?: Item;
  lease?: Lease;
}

/** A backend that is not ready may still answer, but an outage must not cost every call its whole timeout. */
const UNREADY_TIMEOUT_MS = 100;

/** The program or its settings are at fault, and going on without the cache would hide that for good. */
const MISTAKES: readonly ErrorCode[] = ["BAD_REQUEST", "UNAUTHORIZED", "FORBIDDEN"];

/** The requests of `getOrLoad`. The cache's own trouble goes to `onError`, and does not fail them. */
export class LeaseCalls<V> {
  readonly #dispatcher: Dispatcher<V>;
  readonly #onError: ErrorHook;
  /** Granted, and neither filled nor given up yet. */
  readonly #held = new Set<Lease>();
  #isClosed = false;

  constructor(dispatcher: Dispatcher<V>, onError: ErrorHook) {
    this.#dispatcher = dispatcher;
    this.#onError = onError;
  }

  /** `undefined` when the cache cannot help. */
  async ask(terms: LoadTerms): Promise<Answer | undefined> {
    const op = operationOf("get", terms);
    op.leaseMs = terms.leaseMs;
    // Runs as the result arrives, so that a cache which is closing still sends the release.
    const read = ({ item, lease: token }: Result): Answer => {
      if (token === 0) return { item };
      const lease = { terms, token };
      this.#held.add(lease);
      if (this.#isClosed) this.release(lease);
      return { lease };
    };
    try {
      return await new Promise<Answer>((resolve, reject) => {
        this.#dispatcher.start(op, this.#patience(terms), read, resolve, reject);
      });
    } catch (thrown) {
      const error = toCacheError(thrown);
      // Redis has no consistency `all`. Its other UNSUPPORTED is an entry that a later release wrote.
      if (MISTAKES.includes(error.code) || (error.code === "UNSUPPORTED" && terms.consistency === "all"))
        throw error;
      if (error.code === "CLOSED") this.#dispatcher.checkOpen();
      this.#onError(error, { key: terms.key });
      return undefined;
    }
  }

  /** Whether the value was stored. If not, the lease is still to be released. */
  async fill(lease: Lease, value: Uint8Array, isLate: () => boolean): Promise<boolean> {
    const op = fillOf(lease.terms);
    op.value = value;
    op.lease = lease.token;
    const applied = await this.#write(op, lease.terms);
    if (applied) this.#held.delete(lease);
    if (applied === false && isLate()) {
      const message = "the loader outlasted its lease; raise leaseMs to cache it";
      this.#onError(new CacheError("DEADLINE_EXCEEDED", message), { key: op.key });
    }
    return applied === true;
  }

  /** Deletes just that version of the entry, so that a write which came after it stays. */
  async discard({ version }: Item, terms: LoadTerms): Promise<void> {
    const op = operationOf("delete", terms);
    op.ifVersion = version;
    await this.#write(op, terms);
  }

  /** Lets other processes take over at once. No caller waits for it: a lease also runs out by itself. */
  release(lease: Lease | undefined): void {
    if (lease === undefined || !this.#held.delete(lease)) return;
    this.#dispatcher.sendParting(releaseOf(lease.terms.key, lease.token), this.#patience(lease.terms));
  }

  /** Gives up the leases that are held, and any that is still on its way here. */
  close(): void {
    this.#isClosed = true;
    for (const lease of this.#held) this.release(lease);
  }

  /** Whether it was applied; `undefined` if it failed. */
  async #write(op: Operation, terms: LoadTerms): Promise<boolean | undefined> {
    try {
      this.#dispatcher.validate(op);
      return (await this.#dispatcher.send(op, this.#patience(terms))).applied;
    } catch (thrown) {
      this.#onError(toCacheError(thrown), { key: op.key });
      return undefined;
    }
  }

  #patience({ timeoutMs }: LoadTerms): { timeoutMs: number | undefined } {
    if (this.#dispatcher.backend.isReady()) return { timeoutMs };
    return { timeoutMs: Math.min(timeoutMs ?? Infinity, UNREADY_TIMEOUT_MS) };
  }
}

/** Without its value and its lease. */
export function fillOf(terms: LoadTerms): Operation {
  const op = operationOf("set", terms);
  op.ttlMs = terms.ttlMs;
  return op;
}

function operationOf(kind: Operation["kind"], { key, consistency }: LoadTerms): Operation {
  const op = newOperation(kind, key);
  op.consistency = consistency;
  return op;
}
