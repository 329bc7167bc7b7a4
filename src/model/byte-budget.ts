import { CacheError } from "./errors.js";
import { MIB } from "./limits.js";

export const DEFAULT_IN_FLIGHT_BYTES = 256 * MIB;
export const DEFAULT_CONNECTION_IN_FLIGHT_BYTES = 96 * MIB;

/** What a call costs besides its messages. Charging it makes the limit in bytes a limit on calls too. */
export const CALL_OVERHEAD_BYTES = 32 * 1024;

/**
 * Counts bytes held on behalf of callers. Budgets nest (call, connection, node), and bytes taken from
 * one are taken from all above it.
 */
export class ByteBudget {
  usedBytes = 0;
  private closed = false;

  constructor(
    readonly limitBytes: number,
    private readonly parent?: ByteBudget,
  ) {}

  /** Takes the bytes only if every level has room. `slack` stretches each limit by that factor. */
  tryTake(bytes: number, slack = 1): boolean {
    if (!this.hasRoom(bytes, slack)) return false;
    this.take(bytes);
    return true;
  }

  /** For bytes that exist already, and so cannot be refused. */
  take(bytes: number): void {
    if (this.closed) return;
    this.usedBytes += bytes;
    this.parent?.take(bytes);
  }

  release(bytes: number): void {
    this.take(-bytes);
  }

  hasRoom(bytes: number, slack = 1): boolean {
    return this.usedBytes + bytes <= this.limitBytes * slack && (this.parent?.hasRoom(bytes, slack) ?? true);
  }

  /** Gives back all that is still held. Later takes and releases count for nothing. */
  close(): void {
    this.release(this.usedBytes);
    this.closed = true;
  }
}

/** Shared, because building a stack trace for each refusal is the wrong thing to do under overload. */
export const OVERLOADED = new CacheError(
  "OVERLOADED",
  "too many bytes are in flight on this connection or node; try again shortly",
);
