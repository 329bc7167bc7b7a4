import { leaseMajority } from "../membership/layout.js";
import { survivorsOf } from "../membership/prospects.js";
import { CacheError } from "../model/errors.js";
import type { Consistency } from "../model/operation.js";
import type { Context } from "./context.js";
import type { Owners } from "./owners.js";

/** Why this node may not coordinate just now, if there is a reason. */
export function standingError(
  { env, view, lease }: Context,
  consistency: Consistency,
): CacheError | undefined {
  if (env.closed) return stoppedError();
  if (view.seat === undefined)
    return new CacheError("UNAVAILABLE", "this node has no place in a cluster yet");
  if (consistency === "one" || lease.isHeld()) return undefined;
  return new CacheError("UNAVAILABLE", "this node is out of touch with a majority of the cluster");
}

/** Whether a node without a lease still takes a majority to be alive, as after a pause of its own. */
export function mayRegainLease({ env, view }: Context): boolean {
  const { layout, seat, roster } = view;
  if (env.closed || seat === undefined) return false;
  const alive = survivorsOf({ layout: layout!, records: roster.records }).filter(
    ({ state }) => state === "alive",
  );
  return alive.length >= leaseMajority(layout!);
}

export function stoppedError(): CacheError {
  return new CacheError("UNAVAILABLE", "this node has stopped, or is starting over");
}

export function noQuorumError(owners: Owners, consistency: Consistency): CacheError {
  const down = owners.peers.flatMap((peer) => (peer?.usable === false ? [peer.id] : []));
  const cause = down.length > 0 ? `${down.join(", ")} cannot be reached` : "too few of them answered in time";
  const level = consistency.toUpperCase();
  return new CacheError(
    "UNAVAILABLE",
    `no ${level} among the owners ${owners.group.current.join(", ")}: ${cause}`,
  );
}
