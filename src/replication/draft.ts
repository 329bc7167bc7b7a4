import { CacheError } from "../model/errors.js";
import { isBlindWrite, newResult, NO_BYTES, type Operation, type Result } from "../model/operation.js";
import type { Entry } from "../store/entry.js";
import type { Context } from "./context.js";
import { isLive, type Copy } from "./items.js";
import { NO_VALUE } from "./replica.js";

/** Longer than any safe integer in decimal, so that a huge value is never decoded. */
const MAX_COUNTER_BYTES = 64;

/**
 * What operations mean. Applies some, in order, to one key's state, and leaves the one entry that
 * would have to be written for all of their results to be true.
 */
export class Draft {
  /** The entry to write, if anything changed. */
  entry: Entry | undefined;
  /** Whether that entry depends on the state that was read. */
  conditional = false;
  private readonly context: Context;
  private readonly hash: number;
  private readonly nowMs: number;
  private current: Copy | undefined;
  private reserved: number;

  /** `reserved` is the first of the versions that were set aside for a conditional entry, or 0. */
  constructor(context: Context, hash: number, found: Copy | undefined, nowMs: number, reserved: number) {
    this.reserved = reserved;
    this.context = context;
    this.hash = hash;
    this.nowMs = nowMs;
    this.current = found !== undefined && isLive(found, nowMs) ? found : undefined;
  }

  /** A set with a lease is applied only if the caller has found the lease to be good. */
  apply(op: Operation, leaseIsGood: boolean): Result {
    const result = newResult(this.context.options.nodeId);
    const { current } = this;
    switch (op.kind) {
      case "get":
        if (current !== undefined)
          result.item = this.context.items.make(op.key, current, !op.metadataOnly, this.nowMs);
        break;
      case "set":
        if (this.allows(op) && (op.lease === 0 || (leaseIsGood && current === undefined))) {
          this.put(op, result, op.value, this.deadlineOf(op), op.pinned);
        }
        break;
      case "delete":
        if (this.allows(op)) this.put(op, result, undefined, 0, false);
        break;
      case "getOrSet":
        if (current === undefined) this.put(op, result, op.value, this.deadlineOf(op), op.pinned);
        result.item = this.context.items.make(op.key, this.current!, true, this.nowMs);
        break;
      case "touch":
        if (current !== undefined) this.put(op, result, current.value, this.deadlineOf(op), current.pinned);
        break;
      case "increment":
        this.increment(op, result);
        break;
    }
    return result;
  }

  private allows(op: Operation): boolean {
    if (op.ifAbsent) return this.current === undefined;
    return op.ifVersion === 0 || op.ifVersion === this.current?.version;
  }

  private deadlineOf(op: Operation): number {
    const ttlMs = op.ttlMs || this.context.options.defaultTtlMs;
    return ttlMs === 0 ? 0 : Math.floor(this.nowMs) + ttlMs;
  }

  private increment(op: Operation, result: Result): void {
    const { current } = this;
    const before = current === undefined ? 0 : parseCounter(current.value!);
    const after = before + op.delta;
    if (Number.isNaN(before)) {
      result.error = new CacheError("NOT_A_NUMBER", "the value is not a decimal integer");
    } else if (!Number.isSafeInteger(before) || !Number.isSafeInteger(after)) {
      result.error = new CacheError("OVERFLOW", `a counter must stay within ±${Number.MAX_SAFE_INTEGER}`);
    } else {
      result.counter = after;
      const expiresAt = current?.expiresAt ?? this.deadlineOf(op);
      this.put(op, result, Buffer.from(String(after), "latin1"), expiresAt, current?.pinned ?? false);
    }
  }

  /** No value makes a tombstone. */
  private put(
    op: Operation,
    result: Result,
    value: Uint8Array | undefined,
    expiresAt: number,
    pinned: boolean,
  ): void {
    if (this.entry === undefined) this.conditional = !isBlindWrite(op);
    const entry: Entry = {
      key: op.key,
      hash: this.hash,
      version:
        this.conditional && this.reserved !== 0 ? this.reserved++ : this.context.clock.stamp(this.nowMs),
      origin: this.context.origin,
      expiresAt,
      deleted: value === undefined,
      pinned,
      size: value === undefined ? 0 : value.length,
      value: value ?? NO_BYTES,
    };
    this.entry = entry;
    this.current = entry.deleted ? undefined : entry;
    result.applied = true;
    result.version = entry.version;
  }
}

function parseCounter(value: Uint8Array): number {
  if (value.length > MAX_COUNTER_BYTES) return NaN;
  const text = String.fromCharCode(...value);
  return /^-?\d+$/.test(text) ? Number(text) : NaN;
}

export function needsValue(op: Operation): boolean {
  return op.kind === "get" ? !op.metadataOnly : op.kind !== "set" && op.kind !== "delete";
}

export function noRoomError(): CacheError {
  return new CacheError(
    "NO_ROOM",
    "there is no room for the value, and nothing that may be evicted would make enough",
  );
}

/** A write may expire before it is acknowledged, or even stored. Watchers hear of that after the write itself. */
export function reportEarlyExpiry({ feed, clock, store }: Context, entry: Entry): void {
  if (!feed.active || entry.expiresAt === 0 || clock.now() < entry.expiresAt) return;
  // Reading it makes it a tombstone now, so that no sweep reports it again.
  store.read(entry.key, entry.hash, NO_VALUE, false);
  feed.publish("expire", entry.key, entry.version);
}

/** Counts a final result, and tells watchers of what it changed. */
export function account({ counters, feed }: Context, op: Operation, result: Result): void {
  if (op.kind === "get") {
    if (result.item === undefined) counters.misses++;
    else counters.hits++;
  } else if (result.applied) {
    if (op.kind === "delete") counters.deletes++;
    else counters.sets++;
    if (feed.active) feed.publish(op.kind === "delete" ? "delete" : "set", op.key, result.version);
  }
}
