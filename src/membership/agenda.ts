import { blockingOf, type Planner } from "../ring/planner.js";
import {
  currentRing,
  describeLayout,
  isMoving,
  isVoter,
  leaseMajority,
  placementOf,
  seatOf,
} from "./layout.js";
import type { Motion } from "./mandate.js";
import type { Layout } from "./messages.js";
import { nextLayout, succeed, type Wishes } from "./next-layout.js";
import { isDown } from "./roster.js";
import type { View } from "./view.js";

/** How long a dead member may hold the cluster up before it is removed early, in heartbeats. */
const GRACE_HEARTBEATS = 2;

/**
 * Which changes of the layout are due. A member that is down keeps its seat for `remove-after`, in case it
 * comes back, unless the cluster is waiting for something that its absence may block.
 */
export class Agenda {
  private readonly view: View;
  private readonly planner: Planner;
  private heldUpSince: number | undefined;

  constructor(view: View, planner: Planner) {
    this.view = view;
    this.planner = planner;
  }

  /** The boldest first. Each of the others does less, and may carry where those before it cannot. */
  motions(layout: Layout): Motion[] {
    const { roster, options, env } = this.view;
    const down = this.downVoters(layout);
    const isHeldUp = down.length > 1 || (down.length > 0 && this.isWaiting(layout));
    const isOverdue = (id: string): boolean => roster.downForMs(id) >= options.removeAfterMs;
    const departed = down.filter((id) => this.saidGoodbye(layout, id) && (isHeldUp || isOverdue(id)));
    const silent = down.filter((id) => !this.saidGoodbye(layout, id));
    const voterCount = layout.seats.filter(isVoter).length;
    const canHurry =
      silent.length === 1 && voterCount - 1 >= leaseMajority(layout) && this.canSpareOneEarly(layout);
    this.heldUpSince = isHeldUp && canHurry ? (this.heldUpSince ?? env.now()) : undefined;

    const motions: (Motion | undefined)[] = [];
    if (env.now() - (this.heldUpSince ?? Infinity) >= GRACE_HEARTBEATS * options.heartbeatMs) {
      motions.push(this.motion(layout, [...departed, ...silent], "unanimous", "all"));
    }
    // A minority does not even ask, since asking fences the members that it cannot see.
    if (silent.some(isOverdue) && 2 * silent.length < voterCount) {
      motions.push(this.motion(layout, [...departed, ...silent.filter(isOverdue)], "majority", "none"));
    }
    // A move begins only when each voter has answered or is known to be down. Otherwise a newcomer would
    // be ready beside a member that has just died, and the next failure would cost a quorum.
    const lesser = this.motion(layout, departed, "majority", "none");
    const wishes = silent.length === 0 ? "all" : canHurry ? "none" : "joins";
    const whole = this.motion(layout, departed, "unanimous", wishes);
    const describe = (motion: Motion | undefined): string => (motion ? describeLayout(motion.proposal) : "");
    if (describe(whole) !== describe(lesser)) motions.push(whole);
    return [...motions, lesser].filter((motion) => motion !== undefined);
  }

  /** The next layout, with these voters declared lost. Nothing, if that would change nothing. */
  motion(layout: Layout, losing: string[], terms: Motion["terms"], wishes: Wishes): Motion | undefined {
    const receivers = isMoving(layout) ? placementOf(layout, this.planner).receivers : new Set<string>();
    const proposal = nextLayout(layout, { records: this.view.roster.records, receivers, losing, wishes });
    const departed = losing.filter((id) => this.saidGoodbye(layout, id));
    const silent = losing.filter((id) => !departed.includes(id));
    return proposal && { proposal, down: this.downVoters(layout), departed, silent, terms };
  }

  /** A new epoch with the same seats. */
  renewal(layout: Layout): Motion {
    const proposal = succeed(layout, layout.seats);
    return { proposal, down: this.downVoters(layout), departed: [], silent: [], terms: "majority" };
  }

  private downVoters(layout: Layout): string[] {
    const { roster } = this.view;
    return layout.seats.filter((seat) => isVoter(seat) && roster.isDown(seat.id)).map(({ id }) => id);
  }

  private saidGoodbye(layout: Layout, id: string): boolean {
    const record = this.view.roster.records.get(id);
    return record?.state === "left" && record.life === seatOf(layout, id)?.life;
  }

  /** For a move to end, or for a node to join, to copy its partitions after a restart, or to leave. */
  private isWaiting(layout: Layout): boolean {
    const up = [...this.view.roster.records.values()].filter((record) => !isDown(record));
    return isMoving(layout) || up.some(({ phase }) => phase === "joining" || phase === "leaving");
  }

  /**
   * A silent member may only be cut off, and believe in its seat. That is harmless if it can do nothing
   * alone: neither answer for a key, nor vouch for one to a restarted owner.
   */
  private canSpareOneEarly(layout: Layout): boolean {
    const mayBeRunning = (id: string, life: number): boolean => {
      const record = this.view.roster.records.get(id);
      return record === undefined || (record.life === life && record.state !== "left");
    };
    if (layout.seats.some(({ id, life, role }) => role === "lost" && mayBeRunning(id, life))) return false;
    return blockingOf(Math.min(layout.replication, currentRing(layout).length)) > 1;
  }
}
