import type { Call } from "./history.js";

/** Whether a call changed its key, or might have. */
export function mayHaveWritten(call: Call): boolean {
  return call.kind !== "get" && call.outcome !== "not-applied" && call.applied !== false;
}

export function isAcknowledged(call: Call): boolean {
  return call.outcome === "ok" && mayHaveWritten(call);
}

export function erases(call: Call): boolean {
  return call.kind === "delete" || call.kind === "clear";
}

/** Whether a write was applied because it found the key absent. */
export function foundAbsent(call: Call): boolean {
  const needsAbsence = call.ifAbsent || call.kind === "getOrSet" || (call.kind === "set" && call.lease);
  return Boolean(needsAbsence) && isAcknowledged(call);
}

/** The last moment at which a write can take effect. One that ended in an error has none. */
export function lastEffectMs(write: Call): number {
  return write.outcome === "ok" ? write.endMs : Infinity;
}

/** The calls on one key, with the clears that cover it, and what they prove about each other. */
export class KeyHistory {
  readonly writes: Call[];
  readonly touches: Call[];
  private readonly byValue = new Map<string, Call>();
  private readonly firstSeenMs = new Map<string, number>();
  /** By start. Each has the write that was first known to be in effect, of it and those after it. */
  private readonly successors: { startMs: number; earliest: Call }[] = [];

  constructor(
    readonly key: string,
    readonly calls: Call[],
  ) {
    this.touches = calls.filter((call) => call.kind === "touch" && mayHaveWritten(call));
    this.writes = calls.filter((call) => call.kind !== "touch" && mayHaveWritten(call));
    this.writes.sort((a, b) => a.startMs - b.startMs);
    for (const call of calls) {
      if (call.value !== undefined) this.byValue.set(call.value, call);
      if (call.found !== undefined && call.endMs < (this.firstSeenMs.get(call.found) ?? Infinity)) {
        this.firstSeenMs.set(call.found, call.endMs);
      }
    }
    let earliest: Call | undefined;
    for (const write of this.writes.toReversed()) {
      if (earliest === undefined || this.inEffectByMs(write) < this.inEffectByMs(earliest)) earliest = write;
      this.successors.push({ startMs: write.startMs, earliest });
    }
    this.successors.reverse();
  }

  get isCounter(): boolean {
    return this.calls.some((call) => call.kind === "increment");
  }

  /** The call that offered a value, whatever became of it. */
  sourceOf(value: string): Call | undefined {
    return this.byValue.get(value);
  }

  /** When a write was acknowledged, or its value was first read. */
  inEffectByMs(write: Call): number {
    const seenMs = write.value === undefined ? undefined : this.firstSeenMs.get(write.value);
    return Math.min(lastEffectMs(write), seenMs ?? Infinity);
  }

  /** A write that began after one time and was known to be in effect before another, if there is one. */
  writeBetween(afterMs: number, beforeMs: number): Call | undefined {
    let [low, high] = [0, this.successors.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.successors[middle].startMs > afterMs) high = middle;
      else low = middle + 1;
    }
    const write = this.successors.at(low)?.earliest;
    return write !== undefined && this.inEffectByMs(write) < beforeMs ? write : undefined;
  }

  /** The writes, any of which may have been the latest at some moment of a call. */
  candidatesFor(call: Call, among = this.writes): Call[] {
    return among.filter(
      (write) =>
        write !== call &&
        write.startMs <= call.endMs &&
        !this.writeBetween(lastEffectMs(write), call.startMs),
    );
  }
}

export function byKey(calls: readonly Call[]): KeyHistory[] {
  const clears = calls.filter((call) => call.kind === "clear");
  const groups = new Map<string, Call[]>();
  for (const call of calls) {
    if (call.kind !== "clear" && !groups.get(call.key)?.push(call)) groups.set(call.key, [call]);
  }
  return [...groups].map(
    ([key, own]) => new KeyHistory(key, [...own, ...clears.filter((clear) => key.startsWith(clear.key))]),
  );
}
