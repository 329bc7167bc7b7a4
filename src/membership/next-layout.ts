import { inIdOrder, isMoving, isVoter, newSeat, nextRing, seatOf } from "./layout.js";
import type { Layout, MemberRecord, Seat } from "./messages.js";
import { isDown } from "./roster.js";

/** Whose wish to join or to leave may be granted. */
export type Wishes = "all" | "joins" | "none";

export interface Facts {
  records: ReadonlyMap<string, MemberRecord>;
  /** The nodes that must copy partitions before the present move can end. */
  receivers: ReadonlySet<string>;
  /** The voters to declare lost. */
  losing: readonly string[];
  wishes: Wishes;
}

/**
 * The layout that should follow this one, if any. Failures are dealt with at any time. Joins and
 * leaves wait for the move under way, and then go together.
 */
export function nextLayout(layout: Layout, facts: Facts): Layout | undefined {
  const mended = afterFailures(layout, facts);
  const seats = isMoving(layout)
    ? (mended ?? afterMove(layout, facts))
    : (withWishes(mended ?? layout.seats, facts) ?? mended);
  return seats && succeed(layout, seats);
}

/** The next epoch, with these seats. */
export function succeed(layout: Layout, seats: Seat[]): Layout {
  const epoch = layout.epoch + 1;
  const sameRoles =
    seats.length === layout.seats.length && seats.every((s) => seatOf(layout, s.id)?.role === s.role);
  const sizeIsKnown =
    seats.filter(isVoter).length >= layout.expectedSize || seats.some((seat) => seat.role === "leaving");
  return {
    ...layout,
    epoch,
    moveEpoch: sameRoles ? layout.moveEpoch : epoch,
    expectedSize: sizeIsKnown ? 0 : layout.expectedSize,
    seats: inIdOrder(seats),
  };
}

function afterFailures(layout: Layout, { records, losing }: Facts): Seat[] | undefined {
  const seats = layout.seats.flatMap((seat): Seat[] => {
    const record = records.get(seat.id);
    if (losing.includes(seat.id)) return [{ ...seat, role: "lost" }];
    if (record === undefined || seat.role === "lost") return [seat];
    // A joiner serves no reads, so its join can be called off without waiting for a lease.
    if (seat.role === "joining" && (isDown(record) || wantsOut(record))) return [];
    const restarted = record.life !== seat.life && record.incarnation > seat.incarnation && !isDown(record);
    return [restarted ? { ...seat, life: record.life, incarnation: record.incarnation } : seat];
  });
  if (seats.length === layout.seats.length && seats.every((seat, i) => seat === layout.seats[i])) {
    return undefined;
  }
  if (nextRing(seats).length > 0) return seats;
  return seats.map((seat) => (seat.role === "leaving" ? { ...seat, role: "member" } : seat));
}

function afterMove(layout: Layout, { records, receivers }: Facts): Seat[] | undefined {
  const ring = nextRing(layout.seats);
  const hasCopied = (seat: Seat): boolean => {
    const record = records.get(seat.id);
    return record?.life === seat.life && record.copiedMove === layout.moveEpoch;
  };
  if (ring.some((seat) => receivers.has(seat.id) && !hasCopied(seat))) return undefined;
  return ring.map((seat) => ({ ...seat, role: "member" }));
}

function withWishes(before: Seat[], { records, wishes }: Facts): Seat[] | undefined {
  if (wishes === "none") return undefined;
  // A member that is draining is about to go, and could not take a leaver's partitions.
  const isDraining = (seat: Seat): boolean => isVoter(seat) && records.get(seat.id)?.phase === "draining";
  const mayLeave = wishes === "all" && !before.some(isDraining);
  const seats = before.map((seat): Seat => {
    const record = records.get(seat.id);
    const leaves = mayLeave && isVoter(seat) && record?.life === seat.life && record.phase === "leaving";
    return leaves ? { ...seat, role: "leaving" } : seat;
  });
  for (const record of records.values()) {
    if (
      record.state === "alive" &&
      record.phase === "joining" &&
      !before.some(({ id }) => id === record.id)
    ) {
      seats.push(newSeat(record, "joining"));
    }
  }
  // If everybody wants to leave, one has to stay and take the data.
  const first = before.findIndex(isVoter);
  if (nextRing(seats).length === 0) seats[first] = before[first];
  return seats.some((seat, i) => seat !== before[i]) ? seats : undefined;
}

function wantsOut(record: MemberRecord): boolean {
  return record.phase === "leaving" || record.phase === "draining";
}
