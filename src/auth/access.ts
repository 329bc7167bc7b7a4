import { CacheError } from "../model/errors.js";
import type { Operation } from "../model/operation.js";
import type { Unsubscribe } from "../model/queries.js";

/** None implies another. */
export const SCOPES = ["read", "write", "admin"] as const;
export type Scope = (typeof SCOPES)[number];

/** What an RPC or a route asks of its caller: nothing, any known identity, a scope, or being a node. */
export type Rule = "open" | "identified" | Scope | "peer";

/** What one identity may do. */
export interface Grant {
  name: string;
  scopes: readonly Scope[];
  /** Only keys that start with one of these. Left out, every key. */
  prefixes?: readonly string[];
  /** Aborting it ends the streams that were opened under this grant. */
  signal?: AbortSignal;
}

/**
 * Not UNAUTHORIZED: after a rotation the caller holds a newer token, and should simply call again.
 * One that does not is told so then.
 */
export const WITHDRAWN = new CacheError(
  "UNAVAILABLE",
  "the credentials that opened this stream were changed or revoked; open it again",
);

/** A grant, ready to be checked. Each check returns the refusal, or `undefined` to go ahead. */
export class Access {
  readonly name: string;
  /** One flag for the common case, because a check runs for each pipelined operation. */
  private unrestricted: boolean;
  private revoked = false;
  private readonly listeners = new Set<() => void>();

  constructor(readonly grant: Grant) {
    this.name = grant.name;
    this.unrestricted =
      grant.prefixes === undefined &&
      grant.signal === undefined &&
      SCOPES.every((scope) => grant.scopes.includes(scope));
  }

  checkScope(scope: Scope): CacheError | undefined {
    if (this.unrestricted) return undefined;
    if (this.isRevoked()) return WITHDRAWN;
    return this.grant.scopes.includes(scope) ? undefined : this.forbid(`lacks the ${scope} scope`);
  }

  checkKey(scope: Scope, key: string): CacheError | undefined {
    if (this.unrestricted) return undefined;
    return this.checkScope(scope) ?? this.checkBounds(key);
  }

  /** For Scan, Clear and Watch: every key under the prefix must be allowed. Empty means all keys. */
  checkPrefix(scope: Scope, prefix: string): CacheError | undefined {
    return this.checkKey(scope, prefix);
  }

  /** An operation that both reveals and changes a key needs both scopes. A lease holds up other loaders. */
  checkOperation(op: Operation): CacheError | undefined {
    if (this.unrestricted) return undefined;
    const reads = op.kind === "get" || op.kind === "getOrSet" || op.kind === "increment";
    const writes = op.kind !== "get" || op.leaseMs > 0;
    return (
      (reads ? this.checkScope("read") : undefined) ??
      (writes ? this.checkScope("write") : undefined) ??
      this.checkBounds(op.key)
    );
  }

  isRevoked(): boolean {
    return this.revoked || this.grant.signal?.aborted === true;
  }

  onRevoked(listener: () => void): Unsubscribe {
    this.listeners.add(listener);
    this.grant.signal?.addEventListener("abort", listener);
    return () => {
      this.listeners.delete(listener);
      this.grant.signal?.removeEventListener("abort", listener);
    };
  }

  revoke(): void {
    this.revoked = true;
    this.unrestricted = false;
    for (const listener of [...this.listeners]) listener();
    this.listeners.clear();
  }

  private checkBounds(key: string): CacheError | undefined {
    const { prefixes } = this.grant;
    if (prefixes === undefined || prefixes.some((prefix) => key.startsWith(prefix))) return undefined;
    return this.forbid(`may use only keys that start with one of ${JSON.stringify(prefixes)}`);
  }

  private forbid(reason: string): CacheError {
    return new CacheError("FORBIDDEN", `identity ${JSON.stringify(this.name)} ${reason}`);
  }
}

/** Of callers when no authentication is configured, and of the application that embeds a node. */
export const ANONYMOUS_ACCESS = new Access({ name: "anonymous", scopes: SCOPES });

/** Of calls to what is open, whose credentials are not looked at. */
export const NO_ACCESS = new Access({ name: "unidentified", scopes: [] });
