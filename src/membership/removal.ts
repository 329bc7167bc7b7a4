import { CacheError } from "../model/errors.js";
import type { Bootstrap } from "./bootstrap.js";
import { seatOf } from "./layout.js";
import type { Prober } from "./prober.js";
import { survivorsOf } from "./prospects.js";
import type { Steward } from "./steward.js";
import type { View } from "./view.js";

/** Long enough for every member that has just died to be declared dead. */
const PATIENCE_HEARTBEATS = 30;

export interface RemovalParts {
  view: View;
  bootstrap: Bootstrap;
  prober: Prober;
  steward: Steward;
}

/**
 * The operator's removal of a member that is down. Without `force` it waits out the promises made to it.
 * Resolves with false if no member is left to decide on it: by force, the cluster that this node knew is then over.
 */
export async function removeMember(parts: RemovalParts, id: string, force: boolean): Promise<boolean> {
  const { view, bootstrap, steward } = parts;
  const { roster, env, options } = view;
  const name = JSON.stringify(id);
  if (force) bootstrap.joinSurvivors();
  if (view.layout === undefined || seatOf(view.layout, id) === undefined) {
    const wasMember = force && (roster.isDown(id) || bootstrap.knowsOf(id));
    if (!wasMember) throw new CacheError("NOT_FOUND", `no member has the id ${name}`);
    return view.layout !== undefined;
  }

  const giveUpAt =
    env.now() + (force ? 0 : options.removeAfterMs) + PATIENCE_HEARTBEATS * options.heartbeatMs;
  while (!env.closed && env.now() <= giveUpAt) {
    const layout = view.layout;
    if ((seatOf(layout, id)?.role ?? "lost") === "lost") return true;
    if (force && survivorsOf({ layout, records: roster.records }).length === 0) return false;
    // With force, one that has only just died is given the time to be declared dead.
    if (!roster.isDown(id) && (!force || (await answers(parts, id)))) {
      throw new CacheError("BAD_REQUEST", `${name} is not down; stop it, or have it leave`);
    }
    if (!(roster.isDown(id) && (await steward.declareLost(id, force))))
      await env.sleep(options.gossipIntervalMs);
  }
  const advice = force ? "" : "; if a majority is gone for good, force the removal";
  throw new CacheError("UNAVAILABLE", `too few members agreed to remove ${name}${advice}`);
}

function answers({ view, prober }: RemovalParts, id: string): Promise<boolean> {
  const record = view.roster.records.get(id);
  if (record === undefined || record === view.roster.self) return Promise.resolve(record !== undefined);
  return new Promise((resolve) => prober.ping(record, view.options.heartbeatMs, resolve));
}
