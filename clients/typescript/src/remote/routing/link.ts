import type { Cancel, Environment } from "../../../../../src/model/environment.js";
import { CacheError } from "../../../../../src/model/errors.js";
import { isTransient } from "./call.js";
import { Connection, type ConnectionHost } from "./connection.js";
import type { Dial } from "./stream.js";

const FIRST_REDIAL_MS = 25;
const MAX_REDIAL_MS = 1_000;
/** For an advertised address that has never answered, as when the cluster is behind NAT. */
const MAX_UNREACHED_REDIAL_MS = 10_000;

export interface LinkParts {
  env: Environment;
  dial: Dial;
  host: ConnectionHost;
  /** After a connection came up, was lost or could not be made. */
  onChange(link: Link): void;
}

/** Keeps a connection to one address, by dialling again whenever the last one is retired. */
export class Link {
  /** Only while it is up. */
  connection: Connection | undefined = undefined;
  /** Why it is down. Undefined while it is up, and during its first try. */
  error: CacheError | undefined = undefined;
  /** Whether the last dial was turned away for a reason that waiting will not mend. */
  wasRefused = false;
  /** Whether the last connection ended for want of an answer, which the next may yet get. */
  wasSilent = false;
  /** When a link that was up last stopped answering. Undefined while it is up, and if it never was. */
  lostAtMs: number | undefined = undefined;

  private readonly open = new Set<Connection>();
  private newest: Connection | undefined = undefined;
  private upSinceMs: number | undefined = undefined;
  private redialMs = 0;
  private cancelRedial: Cancel | undefined = undefined;
  private stopped = false;

  constructor(
    readonly address: string,
    /** Whether the application gave the address, rather than the cluster. */
    readonly isEndpoint: boolean,
    private readonly parts: LinkParts,
  ) {
    this.dial();
  }

  get isDialling(): boolean {
    return this.connection === undefined && this.cancelRedial === undefined;
  }

  /** Cuts the wait before the next dial short. */
  hurry(): void {
    if (this.cancelRedial === undefined || this.stopped) return;
    this.cancelRedial();
    this.dial();
  }

  /** Dials again while the present connection goes on serving. */
  renew(): void {
    if (this.connection === this.newest) this.dial();
    else this.hurry();
  }

  close(error: CacheError): void {
    this.stopped = true;
    this.cancelRedial?.();
    for (const connection of this.open) connection.close(error);
  }

  private dial(): void {
    const { env, dial, host } = this.parts;
    this.cancelRedial = undefined;
    const connection: Connection = new Connection(this.address, env, dial, host, {
      onUp: () => {
        const replaced = this.connection;
        this.upSinceMs = env.now();
        this.lostAtMs = undefined;
        this.update(connection, undefined);
        replaced?.retire(new CacheError("UNAVAILABLE", "the connection was replaced"));
      },
      onRetired: (error) => {
        this.wasSilent = connection.isSilent && isTransient(error);
        if (connection === this.connection) this.lostAtMs = env.now() - connection.silentMs;
        if (connection === this.newest && !this.stopped) {
          this.cancelRedial = env.after(this.nextRedialMs(connection), () => this.dial());
        }
        if (this.connection === connection || this.connection === undefined) this.update(undefined, error);
      },
      onClosed: () => this.open.delete(connection),
    });
    this.newest = connection;
    this.open.add(connection);
  }

  private update(connection: Connection | undefined, error: CacheError | undefined): void {
    this.wasRefused = this.connection === undefined && error !== undefined && !isTransient(error);
    this.connection = connection;
    this.error = error;
    this.parts.onChange(this);
  }

  /** Only a connection that lasted resets the wait, so a node that accepts and then refuses is not hammered. */
  private nextRedialMs(retired: Connection): number {
    const { env } = this.parts;
    const lasted = this.connection === retired && env.now() - this.upSinceMs! > MAX_REDIAL_MS;
    const limitMs = this.isEndpoint || this.upSinceMs !== undefined ? MAX_REDIAL_MS : MAX_UNREACHED_REDIAL_MS;
    this.redialMs = lasted ? 0 : Math.min(limitMs, Math.max(FIRST_REDIAL_MS, 2 * this.redialMs));
    return this.redialMs * (0.5 + env.random() / 2);
  }
}
