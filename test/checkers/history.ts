/** What callers saw of a cluster. Times are milliseconds on one clock, which none of the nodes reads. */

export interface Call {
  kind: "get" | "set" | "delete" | "clear" | "getOrSet" | "increment" | "touch";
  /** For a clear, the prefix. */
  key: string;
  /** What a set or a getOrSet offers. No two calls offer the same value for one key. */
  value?: string;
  ttlMs?: number;
  ifAbsent?: boolean;
  ifVersion?: number;
  /** For a get: the lease that it asks for. */
  leaseMs?: number;
  /** The lease that a get was granted, or that a set fills. */
  lease?: number;
  delta?: number;
  /** Who made the call. */
  caller?: string;

  startMs: number;
  /** Infinity if no answer came. */
  endMs: number;
  /** `ok` is any answer that is not an error. A call with no answer is `unknown`. */
  outcome: "ok" | "not-applied" | "unknown";
  errorCode?: string;
  /** False for a write whose condition did not hold. */
  applied?: boolean;
  /** The value that a get or a getOrSet found. */
  found?: string;
  /** Of the value found, or else of the write. */
  version?: number;
  counter?: number;
  /** The node that answered. */
  node?: string;
}

export interface Interval {
  fromMs: number;
  /** Infinity while it lasts. */
  toMs: number;
}

/** A time in which a key may rightly be lost. */
export interface Loss extends Interval {
  key: string;
  cause: "eviction" | "owners";
}

export interface NodeInterval extends Interval {
  node: string;
}

export interface WatchLog {
  prefix: string;
  node: string;
  events: { atMs: number; type: string; key: string; version: number }[];
}

export interface History {
  calls: Call[];
  /** How far the cluster's time may gain or lose over the whole history, against the callers' clock. */
  clockErrorMs: number;
  losses: Loss[];
  /** When a node could reach no other, or hear from none. */
  isolations: NodeInterval[];
  /** When a process was frozen, dead, or emptying itself. */
  stops: NodeInterval[];
  /** When two clusters may have served, in one of the ways that docs/consistency.md lists. */
  splits: Interval[];
  /** Whether the last copy of a key is trusted when most of its owners are lost: `on-quorum-loss keep`. */
  keepsLastCopy: boolean;
  watches: WatchLog[];
}

export function newHistory(): History {
  return {
    calls: [],
    clockErrorMs: 0,
    losses: [],
    isolations: [],
    stops: [],
    splits: [],
    keepsLastCopy: false,
    watches: [],
  };
}

export interface Violation {
  rule: string;
  message: string;
  /** The calls that show it. */
  calls: Call[];
}

export function overlaps(interval: Interval, fromMs: number, toMs: number): boolean {
  return interval.fromMs <= toMs && interval.toMs >= fromMs;
}

export function describeCall({ kind, key, startMs, endMs, ...rest }: Call): string {
  const details = Object.entries(rest).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}=${value}`,
  );
  return `${startMs.toFixed(1)}..${endMs.toFixed(1)} ${kind} ${JSON.stringify(key)} ${details.join(" ")}`;
}

export function describeViolation({ rule, message, calls }: Violation): string {
  return [`${rule}: ${message}`, ...calls.map((call) => `    ${describeCall(call)}`)].join("\n");
}
