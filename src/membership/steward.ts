import { CacheError } from "../model/errors.js";
import type { Planner } from "../ring/planner.js";
import { Agenda } from "./agenda.js";
import type { Agreement } from "./agreement.js";
import { isVoter, seatOf } from "./layout.js";
import type { Lease } from "./lease.js";
import type { Motion } from "./mandate.js";
import type { Layout } from "./messages.js";
import type { View } from "./view.js";

/** How long each voter leaves a needed change to those before it, in heartbeats. */
const TURN_HEARTBEATS = 1;
/** Long enough for every member that has just died to be declared dead. */
const REMOVAL_HEARTBEATS = 30;

interface StewardParts {
  view: View;
  agreement: Agreement;
  lease: Lease;
  planner: Planner;
  /** Adopts a chosen layout and tells everybody. */
  commit(layout: Layout): void;
}

/** Keeps the layout in step with the roster. Every voter does, but the first by id acts first. */
export class Steward {
  private readonly parts: StewardParts;
  private readonly agenda: Agenda;
  private busy = false;
  private needed: { epoch: number; since: number } | undefined;

  constructor(parts: StewardParts) {
    this.parts = parts;
    this.agenda = new Agenda(parts.view, parts.planner);
  }

  review(): void {
    const { layout, env, options } = this.parts.view;
    if (layout === undefined || this.busy) return;
    const turn = this.turn(layout);
    const motions = turn < 0 ? [] : this.wantedMotions(layout);
    if (motions.length === 0) {
      this.needed = undefined;
      return;
    }
    if (this.needed?.epoch !== layout.epoch) this.needed = { epoch: layout.epoch, since: env.now() };
    // A voter that has accepted another's proposal lets that one finish.
    const waits = Math.max(turn, Number(this.parts.agreement.isUndecided));
    if (env.now() - this.needed.since < waits * TURN_HEARTBEATS * options.heartbeatMs) return;
    this.busy = true;
    void this.move(layout, motions).then(async (changed) => {
      // A random pause breaks a duel between proposers.
      if (!changed) await env.sleep(env.random() * (1 + turn) * options.gossipIntervalMs * 2);
      this.busy = false;
      if (changed && !env.closed) this.review();
    });
  }

  /** The operator's removal of a member that is down. Without `force` it waits out the promises made to it. */
  async remove(id: string, force: boolean, isMoot: () => boolean): Promise<void> {
    const { view } = this.parts;
    const { env, options, roster } = view;
    const giveUpAt =
      env.now() + (force ? 0 : options.removeAfterMs) + REMOVAL_HEARTBEATS * options.heartbeatMs;
    for (;;) {
      const layout = view.layout!;
      const seat = seatOf(layout, id);
      if (seat === undefined || seat.role === "lost" || isMoot()) return;
      if (!roster.isDown(id)) throw notDownError(id);
      if (env.closed || env.now() > giveUpAt) {
        const advice = force ? "" : "; if a majority is gone for good, force the removal";
        throw new CacheError(
          "UNAVAILABLE",
          `too few members agreed to remove ${JSON.stringify(id)}${advice}`,
        );
      }
      const motion = this.agenda.motion(
        layout,
        isVoter(seat) ? [id] : [],
        force ? "forced" : "majority",
        "none",
      )!;
      if (force) motion.proposal.expectedSize = 0;
      // The first try may only teach this node how high the ballots have gone.
      if (!(await this.move(layout, [motion, motion]))) await env.sleep(options.heartbeatMs);
    }
  }

  /** How many live voters come before this node; negative if it is not a voter. */
  private turn(layout: Layout): number {
    const { roster } = this.parts.view;
    return layout.seats
      .filter((seat) => isVoter(seat) && roster.records.get(seat.id)?.state === "alive")
      .findIndex((seat) => seat.id === roster.self.id);
  }

  private wantedMotions(layout: Layout): Motion[] {
    const { view, lease, agreement } = this.parts;
    const motions = this.agenda.motions(layout);
    // Only a new epoch lifts the fence from a member that came back. And a proposal that this node has
    // accepted may have been chosen, in which case any motion brings it to light.
    const needsEpoch = agreement.isUndecided || [...lease.fenced].some((id) => !view.roster.isDown(id));
    return needsEpoch ? [...motions, this.agenda.renewal(layout)] : motions;
  }

  /** Tries the motions in turn. Returns whether the layout has changed. */
  private async move(layout: Layout, motions: Motion[]): Promise<boolean> {
    const { view, agreement } = this.parts;
    for (const motion of motions) {
      const chosen = await agreement.propose(layout, motion);
      if (chosen !== undefined && view.layout === layout && !view.env.closed) this.parts.commit(chosen);
    }
    return view.layout !== layout;
  }
}

export function notDownError(id: string): CacheError {
  return new CacheError("BAD_REQUEST", `${JSON.stringify(id)} is not down; stop it, or have it leave`);
}
