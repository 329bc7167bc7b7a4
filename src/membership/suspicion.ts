import type { Cancel, Environment } from "../model/environment.js";

const MIN_HEARTBEATS = 3;
const MAX_OVER_MIN = 4;
const WANTED_CONFIRMATIONS = 3;

/**
 * The time that a suspect has to refute. It starts long, and shrinks as others confirm, so that one
 * sick accuser cannot have a healthy node declared dead (Lifeguard: Dadgar, Phillips and Currey, 2018).
 */
export class Suspicion {
  private readonly env: Environment;
  private readonly expire: () => void;
  private readonly startedAt: number;
  private readonly minMs: number;
  private readonly wanted: number;
  private readonly accusers = new Set<string>();
  cancel: Cancel = () => undefined;

  constructor(env: Environment, cluster: { size: number; heartbeatMs: number }, expire: () => void) {
    this.env = env;
    this.expire = expire;
    this.startedAt = env.now();
    this.minMs = MIN_HEARTBEATS * Math.max(1, Math.log10(cluster.size)) * cluster.heartbeatMs;
    this.wanted = Math.min(WANTED_CONFIRMATIONS, Math.max(0, cluster.size - 2));
  }

  /** Returns whether this accuser is news, and so worth passing on. */
  accuse(accuser: string): boolean {
    if (this.accusers.has(accuser) || this.accusers.size > this.wanted) return false;
    this.accusers.add(accuser);
    const progress = this.wanted === 0 ? 1 : Math.log(this.accusers.size) / Math.log(this.wanted + 1);
    const timeoutMs = this.minMs * (MAX_OVER_MIN - (MAX_OVER_MIN - 1) * progress);
    this.cancel();
    this.cancel = this.env.after(Math.max(0, this.startedAt + timeoutMs - this.env.now()), this.expire);
    return true;
  }
}
