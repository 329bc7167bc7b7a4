/**
 * How far a node's clock is ahead of ours, from the times in its replies. A reply was stamped before
 * we read it, so each gives a lower bound, and we keep the best. Erring low is the safe side: the
 * node sees a deadline pass no later than we do.
 */
export class NodeClock {
  offsetMs = -Infinity;

  /** `askedAtMs` is when we sent something that this reply answers, if it answers anything. */
  observe(nodeTimeMs: number, nowMs: number, askedAtMs: number | undefined): void {
    const atLeast = nodeTimeMs - nowMs;
    // The node rounds its time down. An offset above this bound means that its clock has fallen back.
    const atMost = askedAtMs === undefined ? Infinity : nodeTimeMs + 1 - askedAtMs;
    if (atLeast > this.offsetMs || atMost < this.offsetMs) this.offsetMs = atLeast;
  }
}
