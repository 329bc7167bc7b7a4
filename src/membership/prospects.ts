import { isServing } from "../model/topology.js";
import { majorityOf } from "../ring/planner.js";
import { isVoter, seatOf } from "./layout.js";
import type { Layout, MemberRecord } from "./messages.js";
import { isDown } from "./roster.js";

/** What a node without a vote knows of a cluster. */
export interface Outlook {
  layout: Layout;
  records: ReadonlyMap<string, MemberRecord>;
  /** Whether an address is one of this node's seeds, and nothing answers there. */
  isSilentSeed(address: string): boolean;
}

/** The voters whose seated lives are up. Without one, a layout is only hearsay, and may be long out of date. */
export function survivorsOf({ layout, records }: Omit<Outlook, "isSilentSeed">): MemberRecord[] {
  return layout.seats.filter(isVoter).flatMap(({ id, life }) => {
    const record = records.get(id);
    return record?.life === life && !isDown(record) ? record : [];
  });
}

/**
 * Whether a cluster is worth waiting for, to a node with this id. It is not if it has lost its majority,
 * and the node's seeds no longer name those that are missing: the fresh nodes had better form a new one.
 */
export function hasProspects(outlook: Outlook, id: string): boolean {
  const { layout, records } = outlook;
  const survivors = survivorsOf(outlook);
  if (survivors.length === 0) return false;
  if (survivors.some(isServing) || (seatOf(layout, id)?.role ?? "lost") !== "lost") return true;
  const voters = layout.seats.filter(isVoter);
  const expected = voters.filter((seat) => {
    const record = records.get(seat.id);
    return record === undefined || !isDown(record) || outlook.isSilentSeed(record.address);
  });
  return expected.length >= majorityOf(voters.length);
}
