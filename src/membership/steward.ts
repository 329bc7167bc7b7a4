import { CacheError } from "../model/errors.js";
import type { Planner } from "../ring/planner.js";
import type { Agreement, Motion } from "./agreement.js";
import { isMoving, isVoter, placementOf, seatOf } from "./layout.js";
import type { Lease } from "./lease.js";
import type { Layout } from "./messages.js";
import { nextLayout, succeed } from "./next-layout.js";
import { isDown } from "./roster.js";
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
  private busy = false;
  private needed: { epoch: number; since: number } | undefined;

  constructor(parts: StewardParts) {
    this.parts = parts;
  }

  review(): void {
    const { layout, env, options } = this.parts.view;
    if (layout === undefined || this.busy) return;
    const turn = this.turn(layout);
    const motion = turn < 0 ? undefined : this.wantedMotion(layout);
    if (motion === undefined) {
      this.needed = undefined;
      return;
    }
    if (this.needed?.epoch !== layout.epoch) this.needed = { epoch: layout.epoch, since: env.now() };
    if (env.now() - this.needed.since < turn * TURN_HEARTBEATS * options.heartbeatMs) return;
    this.busy = true;
    void this.move(layout, motion).then(async (changed) => {
      // A random pause breaks a duel between proposers.
      if (!changed) await env.sleep(env.random() * (1 + turn) * options.gossipIntervalMs * 2);
      this.busy = false;
      if (changed && !env.closed) this.review();
    });
  }

  /** The operator's removal. Without `force` it waits until the member's lease has run out. */
  async remove(id: string, force: boolean): Promise<void> {
    const { view } = this.parts;
    const giveUpAt =
      view.env.now() + (force ? 0 : view.options.removeAfterMs) + 10 * view.options.heartbeatMs;
    if (view.layout === undefined || seatOf(view.layout, id) === undefined) {
      throw new CacheError("NOT_FOUND", `no member has the id ${JSON.stringify(id)}`);
    }
    for (;;) {
      const layout = view.layout;
      const seat = seatOf(layout, id);
      if (seat === undefined || seat.role === "lost") return;
      if (!this.isDown(id)) {
        throw new CacheError("BAD_REQUEST", `${JSON.stringify(id)} is not down; stop it, or have it leave`);
      }
      if (view.env.closed || view.env.now() > giveUpAt) {
        const advice = force ? "" : "; if a majority is gone for good, force the removal";
        throw new CacheError(
          "UNAVAILABLE",
          `too few members agreed to remove ${JSON.stringify(id)}${advice}`,
        );
      }
      const writtenOff = force ? layout.seats.map((s) => s.id).filter((other) => this.isDown(other)) : [];
      const motion = this.motion(layout, isVoter(seat) ? [id] : [], writtenOff);
      if (motion !== undefined && force) motion.proposal.expectedSize = 0;
      if (motion === undefined || !(await this.move(layout, motion)))
        await view.env.sleep(view.options.heartbeatMs);
    }
  }

  private isDown(id: string): boolean {
    const record = this.parts.view.roster.records.get(id);
    return record !== undefined && isDown(record);
  }

  /** How many live voters come before this node; negative if it is not a voter. */
  private turn(layout: Layout): number {
    const { roster } = this.parts.view;
    return layout.seats
      .filter((seat) => isVoter(seat) && roster.records.get(seat.id)?.state === "alive")
      .findIndex((seat) => seat.id === roster.self.id);
  }

  private wantedMotion(layout: Layout): Motion | undefined {
    const { view, lease } = this.parts;
    const voters = layout.seats.filter(isVoter).map(({ id }) => id);
    const overdue = voters.filter((id) => view.roster.downForMs(id) >= view.options.removeAfterMs);
    // A minority does not even ask, since asking fences the members that it cannot see.
    const seesMajority = voters.filter((id) => this.isDown(id)).length * 2 < voters.length;
    const motion = this.motion(layout, seesMajority ? overdue : [], []);
    if (motion !== undefined || [...lease.fenced].every((id) => this.isDown(id))) return motion;
    // A member came back after we had fenced it. Only a new epoch lifts the fence.
    return { proposal: succeed(layout, layout.seats), losing: [], writtenOff: [] };
  }

  private motion(layout: Layout, losing: string[], writtenOff: string[]): Motion | undefined {
    const { view, planner } = this.parts;
    const receivers = isMoving(layout) ? placementOf(layout, planner).receivers : new Set<string>();
    const proposal = nextLayout(layout, { records: view.roster.records, receivers, losing });
    return proposal && { proposal, losing, writtenOff };
  }

  private async move(layout: Layout, motion: Motion): Promise<boolean> {
    const { view, agreement } = this.parts;
    const chosen = await agreement.propose(layout, motion);
    if (chosen !== undefined && view.layout === layout && !view.env.closed) this.parts.commit(chosen);
    return view.layout !== layout;
  }
}
