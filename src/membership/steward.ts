import type { Planner } from "../ring/planner.js";
import { Agenda } from "./agenda.js";
import type { Agreement } from "./agreement.js";
import { isVoter } from "./layout.js";
import type { Lease } from "./lease.js";
import type { Motion } from "./mandate.js";
import type { Layout } from "./messages.js";
import type { View } from "./view.js";

/** How long each voter leaves a needed change to those before it, in heartbeats. */
const TURN_HEARTBEATS = 1;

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

  /** One try at what an operator has asked for, of a member that is down. Returns whether the layout has changed. */
  declareLost(id: string, force: boolean): Promise<boolean> {
    const layout = this.parts.view.layout!;
    const losing = layout.seats.filter((seat) => seat.id === id && isVoter(seat)).map(() => id);
    const motion = this.agenda.motion(layout, losing, force ? "forced" : "majority", "none");
    if (motion !== undefined && force) motion.proposal.expectedSize = 0;
    // The first ballot may only teach this node how high the others have gone.
    return this.move(layout, motion ? [motion, motion] : []);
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
