import { isVoter, leaseMajority, seatOf } from "./layout.js";
import type { Layout, MemberRecord } from "./messages.js";
import { isDown } from "./roster.js";
import type { View } from "./view.js";

/** The holder's lease ends well before the granters' promise does, which absorbs clock drift. */
const HELD_SHARE = 0.8;
const PROMISED_SHARE = 0.9;

/**
 * The right to serve QUORUM and ALL. An acknowledged ping is a promise not to help remove the sender
 * for a while. A node holds the lease while it has such promises from a majority, each counted from
 * when its ping was sent. So it stops serving before it can be removed, even if it was paused.
 */
export class Lease {
  private readonly view: View;
  private readonly heldMs: number;
  private validUntil = -Infinity;
  private surrendered = false;
  /** When we sent the last ping that each node granted. */
  private readonly received = new Map<string, number>();
  /** When we last granted to each seat, or might have in an earlier life. */
  private readonly given = new Map<string, number>();
  /** Members that we have agreed to declare lost. They get no grant for the rest of the epoch. */
  readonly fenced = new Set<string>();

  constructor(view: View) {
    this.view = view;
    this.heldMs = view.options.removeAfterMs * HELD_SHARE;
  }

  isHeld(): boolean {
    return this.validUntil === Infinity || this.view.env.now() < this.validUntil;
  }

  onLayout(layout: Layout, previous: Layout | undefined): void {
    // The grants of a member that has left are unknown, so assume that it gave them just now.
    if (previous?.seats.some((seat) => seat.role === "leaving" && !seatOf(layout, seat.id)))
      this.given.clear();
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

  onGranted(id: string, sentAt: number): void {
    this.received.set(id, Math.max(sentAt, this.received.get(id) ?? -Infinity));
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

  /** Whom to ping out of turn. Ordinary probes are enough, up to about 150 nodes at the defaults. */
  dueForRenewal(): MemberRecord[] {
    const { layout, seat, roster, env } = this.view;
    if (!layout || !seat || this.surrendered || this.validUntil - env.now() > this.heldMs / 4) return [];
    const stale = env.now() - this.heldMs / 2;
    return roster.living().filter(({ id }) => {
      const theirs = seatOf(layout, id);
      return theirs !== undefined && isVoter(theirs) && (this.received.get(id) ?? -Infinity) < stale;
    });
  }

  private recount(): void {
    const { layout, seat } = this.view;
    if (!layout || !seat || this.surrendered) {
      this.validUntil = -Infinity;
      return;
    }
    const grants = layout.seats
      .filter(isVoter)
      .map(({ id }) => (id === seat.id ? Infinity : (this.received.get(id) ?? -Infinity)))
      .sort((a, b) => (a > b ? -1 : a < b ? 1 : 0));
    const renewedUntil = (grants[leaseMajority(layout) - 1] ?? -Infinity) + this.heldMs;
    // A lease outlasts a change of voters: a new voter waits out a whole lease before it helps to remove.
    const carried = this.validUntil === Infinity ? this.view.env.now() + this.heldMs / 4 : this.validUntil;
    this.validUntil = Math.max(renewedUntil, carried);
  }
}
