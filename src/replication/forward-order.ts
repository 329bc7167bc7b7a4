import type { Cancel } from "../model/environment.js";
import { ATTEMPT_TIMEOUT_MS } from "../model/limits.js";
import type { Scope } from "../model/scope.js";
import type { Peer } from "./peer.js";

export const RETRY_DELAY_MS = 20;
const MAX_WAITING = 100_000;
/** By then an ordinary attempt is over. What is still out may be lost, and must not hold up the key. */
const MAX_WAIT_MS = 2 * ATTEMPT_TIMEOUT_MS;

/** The operations of one key that are with another node, and those that wait for them. */
export interface Lane {
  /** `undefined` for a lane that nothing else can enter. */
  readonly id: number | undefined;
  readonly primary: Peer;
  inFlight: number;
  /** Each operation takes the next place. */
  places: number;
  /** A write before this place has been overtaken. Trying it again could undo a later one. */
  overtakenBelow: number;
  waiting: { place: number; resume: () => void }[] | undefined;
  cancelTimer: Cancel | undefined;
}

/**
 * An operation may come back to a node that forwarded it, and must not wait for itself. So each number
 * of hops has its own lanes. Keys that collide simply wait for each other.
 */
export function laneIdOf(hash: number, hops: number): number {
  return (hash << 2) | hops;
}

/**
 * Keeps a key's forwarded operations in order. One link does that by itself. When the primary changes or
 * an operation must be tried again, the rest wait until all are back, and then go on in their order.
 */
export class ForwardOrder {
  waitingCount = 0;
  private readonly env: Scope;
  private readonly lanes = new Map<number, Lane>();

  constructor(env: Scope) {
    this.env = env;
  }

  get full(): boolean {
    return this.waitingCount >= MAX_WAITING;
  }

  /** The lane in which an operation for this primary has to wait, if any. */
  obstacle(id: number, primary: Peer | undefined): Lane | undefined {
    const lane = this.lanes.size === 0 ? undefined : this.lanes.get(id);
    return lane !== undefined && (lane.waiting !== undefined || lane.primary !== primary) ? lane : undefined;
  }

  enter(id: number | undefined, primary: Peer): Lane {
    let lane = id === undefined ? undefined : this.lanes.get(id);
    if (lane === undefined) {
      lane = {
        id,
        primary,
        inFlight: 0,
        places: 0,
        overtakenBelow: 0,
        waiting: undefined,
        cancelTimer: undefined,
      };
      if (id !== undefined) this.lanes.set(id, lane);
    }
    lane.inFlight++;
    return lane;
  }

  wait(lane: Lane, place: number, resume: () => void): void {
    this.waitingCount++;
    lane.cancelTimer ??= this.env.after(MAX_WAIT_MS, () => this.release(lane));
    (lane.waiting ??= []).push({ place, resume });
  }

  leave(lane: Lane): void {
    if (--lane.inFlight > 0) return;
    if (lane.waiting === undefined) this.release(lane);
    else void this.env.sleep(RETRY_DELAY_MS).then(() => this.release(lane));
  }

  private release(lane: Lane): void {
    const { id, waiting } = lane;
    if (id !== undefined && this.lanes.get(id) === lane) this.lanes.delete(id);
    if (waiting === undefined) return;
    lane.cancelTimer?.();
    lane.waiting = lane.cancelTimer = undefined;
    this.waitingCount -= waiting.length;
    for (const { resume } of waiting.sort((a, b) => a.place - b.place)) resume();
    lane.overtakenBelow = Infinity;
  }
}
