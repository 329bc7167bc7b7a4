import { blockingOf, majorityOf } from "../ring/planner.js";
import { isVoter, leaseMajority, seatOf } from "./layout.js";
import type { Gossip, Layout, MemberRecord, Seat } from "./messages.js";
import type { MembershipOptions } from "./options.js";
import { isDown } from "./roster.js";
import type { View } from "./view.js";

/** Shares of `remove-after`. Tenure ends well before the granters' promise does, which absorbs clock drift. */
const TENURE_SHARE = 0.8;
const PROMISED_SHARE = 0.9;
/** Probes go round the members, one each heartbeat. A lease lasts for a whole round and this many more. */
const SPARE_HEARTBEATS = 6;
const MIN_LEASE_MS = 2_000;

/** How long a member of a cluster of this size may go on serving after its last word with a majority. */
export function leaseMs({ heartbeatMs, removeAfterMs }: MembershipOptions, size: number): number {
  const wantedMs = Math.max(MIN_LEASE_MS, (size + SPARE_HEARTBEATS) * heartbeatMs);
  return Math.min(wantedMs, removeAfterMs * TENURE_SHARE);
}

/** The last promise from one voter's id. */
interface Grant {
  sentAt: number;
  life: number;
  lapsed: boolean;
}

/**
 * An acknowledged ping is a promise not to help remove the sender for a while. Promises from a majority,
 * each counted from when its ping was sent, give a node two things:
 *
 * - the *lease*, the right to serve QUORUM and ALL, which is short so that a cut-off minority soon stops;
 * - *tenure*, the knowledge that it has not been removed, which lasts nearly as long as the promises.
 *
 * A voter that has restarted does not know whom its earlier life removed. So its promise counts while
 * tenure lasts, but only the lives that are seated in the layout can restore a tenure that has run out.
 */
export class Lease {
  private readonly view: View;
  private validUntil = -Infinity;
  private tenureUntil = -Infinity;
  private surrendered = false;
  private readonly received = new Map<string, Grant>();
  /** When we last granted to each seat, or might have in an earlier life. */
  private readonly given = new Map<string, number>();
  /** Members that we have agreed to declare lost. They get no grant for the rest of the epoch. */
  readonly fenced = new Set<string>();

  constructor(view: View) {
    this.view = view;
  }

  isHeld(): boolean {
    return this.validUntil === Infinity || this.view.env.now() < this.validUntil;
  }

  /** Whether this node has a seat, and may have been removed from it without knowing. */
  hasLapsed(): boolean {
    return this.view.seat !== undefined && this.view.env.now() >= this.tenureUntil;
  }

  onLayout(layout: Layout, previous: Layout | undefined): void {
    // What a member that is gone had granted is unknown. Where that could matter, assume that it did so just now.
    const hasLeft = (seat: Seat): boolean => seat.role === "leaving" && !seatOf(layout, seat.id);
    if (previous && (previous.seats.some(hasLeft) || leaseMajority(layout) < leaseMajority(previous))) {
      this.given.clear();
    }
    for (const table of [this.given, this.received]) {
      for (const id of table.keys()) if (!seatOf(layout, id)) table.delete(id);
    }
    for (const { id } of layout.seats) if (!this.given.has(id)) this.given.set(id, this.view.env.now());
    this.fenced.clear();
    this.recount();
  }

  /** For good, so that a goodbye lets the others remove this node without waiting. */
  surrender(): void {
    this.surrendered = true;
    this.recount();
  }

  /** Another cluster has been seen, which may have served while this node could not. */
  forfeitTenure(): void {
    this.validUntil = this.tenureUntil = -Infinity;
    this.received.clear();
  }

  /** Returns whether the promise was given. */
  grant(id: string, life: number): boolean {
    const seat = seatOf(this.view.layout!, id);
    const record = this.view.roster.records.get(id);
    if (seat?.life !== life || seat.role === "lost" || this.fenced.has(id) || !record || isDown(record)) {
      return false;
    }
    this.given.set(id, this.view.env.now());
    return true;
  }

  onGranted({ sender, lapsed }: Gossip, sentAt: number): void {
    if (sentAt < (this.received.get(sender.id)?.sentAt ?? -Infinity)) return;
    this.received.set(sender.id, { sentAt, life: sender.life, lapsed });
    this.recount();
  }

  /** Stops granting to a member that is down here. Returns whether our last promise to it has run out. */
  fence(id: string): boolean {
    const record = this.view.roster.records.get(id);
    if (record !== undefined && !isDown(record)) return false;
    this.fenced.add(id);
    if (record?.state === "left" && record.life === seatOf(this.view.layout!, id)?.life) return true;
    const silentMs = this.view.env.now() - (this.given.get(id) ?? -Infinity);
    return silentMs >= this.view.options.removeAfterMs * PROMISED_SHARE;
  }

  /** Whom to ping out of turn. While all is well, ordinary probes are enough. */
  dueForRenewal(): MemberRecord[] {
    const { layout, seat, roster, env, options } = this.view;
    if (!layout || !seat || this.surrendered) return [];
    const termMs = leaseMs(options, layout.seats.length);
    if (this.validUntil - env.now() > termMs / 3) return [];
    const stale = env.now() - termMs / 2;
    return roster
      .living()
      .filter(({ id }) => seatOf(layout, id) && (this.received.get(id)?.sentAt ?? -Infinity) < stale);
  }

  private recount(): void {
    const { layout, seat, env, options } = this.view;
    if (!layout || !seat || this.surrendered) {
      this.validUntil = this.tenureUntil = -Infinity;
      return;
    }
    const voters = layout.seats.filter(isVoter);
    const majority = majorityOf(voters.length);
    const extendedAt =
      env.now() < this.tenureUntil ? this.grantedAt(voters, majority, ({ lapsed }) => !lapsed) : -Infinity;
    const renewedAt = Math.max(extendedAt, this.confirmedAt(voters, majority));
    // Seeds that were absent when the cluster formed count too, as if they were members that are down.
    const present = layout.seats.filter(({ role }) => role !== "lost");
    const expectedAt =
      layout.expectedSize === 0
        ? Infinity
        : this.grantedAt(present, majorityOf(layout.expectedSize), () => true);
    const renew = (until: number, fromMs: number, termMs: number): number =>
      // A lease outlasts a change of voters: a new voter waits out a whole promise before it helps to remove.
      Math.max(until === Infinity ? env.now() + termMs / 4 : until, fromMs + termMs);
    this.tenureUntil = renew(
      this.tenureUntil,
      Math.min(renewedAt, expectedAt),
      options.removeAfterMs * TENURE_SHARE,
    );
    this.validUntil = Math.min(
      this.tenureUntil,
      renew(this.validUntil, renewedAt, leaseMs(options, layout.seats.length)),
    );
  }

  /** When a majority last granted, with so many seated lives among them that no decision can have passed them by. */
  private confirmedAt(voters: Seat[], majority: number): number {
    return Math.min(
      this.grantedAt(voters, majority, () => true),
      this.grantedAt(voters, blockingOf(voters.length), (grant, seat) => grant.life === seat.life),
    );
  }

  /** The latest time since which this many seats have given a grant that counts. This node always does. */
  private grantedAt(seats: Seat[], count: number, counts: (grant: Grant, seat: Seat) => boolean): number {
    const times = seats.map((seat) => {
      if (seat === this.view.seat) return Infinity;
      const grant = this.received.get(seat.id);
      return grant !== undefined && counts(grant, seat) ? grant.sentAt : -Infinity;
    });
    return times.sort((a, b) => (a > b ? -1 : a < b ? 1 : 0)).at(count - 1) ?? -Infinity;
  }
}
