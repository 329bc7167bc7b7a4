import type { Environment } from "../../../../../src/model/environment.js";
import { PauseDetector, RECHECK_AFTER_PAUSE_MS } from "../../../../../src/model/pause-detector.js";
import type { Link } from "./link.js";

/** While there is no route, calls bring the next dials forward this often, and wait this long for them. */
const RECHECK_EVERY_MS = 250;
const RECHECK_MS = 30;

export interface RecheckHost {
  links: ReadonlyMap<string, Link>;
  hasRoute(): boolean;
  /** Whether the cluster has only ever refused connections, so that one which it accepts deserves longer. */
  mayBeStarting(): boolean;
}

/** Before a call fails for an outage, makes sure that the news is fresh. A pause of this process outdates it. */
export class Rechecks {
  private readonly pauses: PauseDetector;
  private endsAtMs = -Infinity;
  private nextAtMs = -Infinity;

  constructor(
    private readonly env: Environment,
    private readonly host: RecheckHost,
  ) {
    this.pauses = new PauseDetector(env);
  }

  /** Starts one if it is due. */
  isUnderWay(): boolean {
    const { host } = this;
    const nowMs = this.env.now();
    const hasPaused = this.pauses.hasPaused();
    if (hasPaused || (!host.hasRoute() && nowMs >= this.nextAtMs)) {
      const durationMs = hasPaused || host.mayBeStarting() ? RECHECK_AFTER_PAUSE_MS : RECHECK_MS;
      this.endsAtMs = Math.max(this.endsAtMs, nowMs + durationMs);
      this.nextAtMs = nowMs + RECHECK_EVERY_MS;
      for (const link of host.links.values()) link.hurry();
    }
    return nowMs < this.endsAtMs;
  }

  /** Whether a call that has no route should wait for a dial which may show the outage to be over. */
  awaitsDial(): boolean {
    const { host } = this;
    return !host.hasRoute() && this.isUnderWay() && [...host.links.values()].some((link) => link.isDialling);
  }

  /** A pause from before this says nothing against it. */
  onLinkLost(): void {
    this.pauses.hasPaused();
  }
}
