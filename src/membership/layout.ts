import { majorityOf, type Placement, type Planner } from "../ring/planner.js";
import type { Layout, MemberRecord, Seat } from "./messages.js";

/** A recovery skips this many epochs, so that it supersedes whatever the lives that are gone had decided. */
const RECOVERY_EPOCHS = 1_000;

export function seatOf(layout: Layout, id: string): Seat | undefined {
  return layout.seats.find((seat) => seat.id === id);
}

export function newSeat(record: MemberRecord, role: Seat["role"]): Seat {
  return { id: record.id, life: record.life, incarnation: record.incarnation, zone: record.zone, role };
}

export function inIdOrder(seats: Seat[]): Seat[] {
  return seats.toSorted((a, b) => (a.id < b.id ? -1 : 1));
}

/** Voters decide the next layout, and grant leases. */
export function isVoter(seat: Seat): boolean {
  return seat.role === "member" || seat.role === "leaving";
}

/** The votes needed to keep a lease for long, or to declare a silent member lost. */
export function leaseMajority(layout: Layout): number {
  return majorityOf(Math.max(layout.seats.filter(isVoter).length, layout.expectedSize));
}

/** A move that was under way starts again, since the copies made for it may be out of date. */
export function asRecovery(layout: Layout, next: Layout): Layout {
  const epoch = layout.epoch + RECOVERY_EPOCHS;
  return { ...next, epoch, moveEpoch: epoch };
}

/** Whether there has been a recovery between two layouts. */
export function isRecovery(layout: Layout, later: Layout): boolean {
  return later.epoch - layout.epoch >= RECOVERY_EPOCHS;
}

export function isMoving(layout: Layout): boolean {
  return layout.seats.some((seat) => seat.role !== "member");
}

export function currentRing(layout: Layout): Seat[] {
  return layout.seats.filter((seat) => seat.role !== "joining");
}

export function nextRing(seats: readonly Seat[]): Seat[] {
  return seats.filter((seat) => seat.role === "member" || seat.role === "joining");
}

export function placementOf(layout: Layout, planner: Planner): Placement {
  return planner.plan(currentRing(layout), nextRing(layout.seats), layout);
}

/** The text whose hash is a layout's digest. */
export function describeLayout(layout: Layout): string {
  const seats = layout.seats.map((seat) => [seat.id, seat.life, seat.zone, seat.role]);
  return JSON.stringify([layout.generation, layout.epoch, layout.moveEpoch, seats]);
}
