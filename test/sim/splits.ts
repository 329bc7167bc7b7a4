import { isVoter, seatOf } from "../../src/membership/layout.js";
import type { Layout } from "../../src/membership/messages.js";
import type { Context } from "../../src/replication/context.js";
import { majorityOf } from "../../src/ring/planner.js";
import type { History, Interval } from "../checkers/history.js";
import type { SimulatedNode } from "./world/node.js";
import type { World } from "./world/world.js";

/** A cluster was founded or recovered while members of an earlier layout, its rivals, were still up. */
interface Split {
  layout: Layout;
  founders: SimulatedNode[];
  rivals: Context[];
  interval: Interval;
}

/**
 * Follows the layouts that appear. Most splits must be harmless, and excuse nothing. Those that
 * docs/consistency.md lists under "Two clusters" are noted in the history, for as long as they last.
 */
export class Splits {
  /** In the order of their founding. */
  readonly generations: string[] = [];
  count = 0;
  /** Whether an operator is forcing a removal just now. */
  forcing = 0;
  private open: Split[] = [];
  private readonly seen = new Set<number>();
  private readonly layouts = new WeakMap<Context, Layout>();

  constructor(
    private readonly world: World,
    private readonly history: History,
  ) {}

  get isOpen(): boolean {
    return this.open.length > 0;
  }

  look(members: SimulatedNode[]): void {
    for (const node of members) {
      const { layout, digest } = node.context.view;
      const before = this.layouts.get(node.context);
      this.layouts.set(node.context, layout!);
      if (this.seen.has(digest)) continue;
      this.seen.add(digest);
      if (!this.generations.includes(layout!.generation)) this.generations.push(layout!.generation);
      // Whoever decides on a layout is the first to have it, and only a recovery skips epochs.
      if (layout!.epoch !== (before?.epoch ?? NaN) + 1) this.begin(node, before, members);
    }
    this.open = this.open.filter((split) => this.goesOn(split, members));
  }

  /** `before` is the layout that was recovered; a founding has none. */
  private begin(founder: SimulatedNode, before: Layout | undefined, members: SimulatedNode[]): void {
    const layout = founder.context.view.layout!;
    const rivals = members
      .map(({ context }) => context)
      .filter(({ view }) => view.seat !== undefined && view.seatIn(layout) === undefined);
    if (rivals.length === 0) return;
    const isFounder = (id: string): boolean => (seatOf(layout, id)?.role ?? "lost") !== "lost";
    const founders = this.world.up().filter(({ name }) => isFounder(name));
    const interval = { fromMs: this.world.scheduler.nowMs, toMs: Infinity };
    this.count++;
    this.open.push({ layout, founders, rivals, interval });

    const seeds = founder.options.seeds.flatMap(({ address }) => this.world.dns.get(address) ?? address);
    const isUnknown = ({ options }: Context): boolean =>
      before ? seatOf(before, options.nodeId) === undefined : !seeds.includes(options.peerAddress);
    const canGoOn = ({ view }: Context): boolean => {
      const voters = view.layout!.seats.filter(isVoter);
      const living = voters.filter(({ life }) => rivals.some((rival) => rival.view.seat!.life === life));
      const others = voters.filter(({ id }) => !isFounder(id));
      return 2 * living.length >= voters.length || others.length >= majorityOf(voters.length);
    };
    const mayNotKnow = before === undefined || hadMajority(before, layout, rivals);
    if (this.forcing > 0 || (mayNotKnow && rivals.some((rival) => isUnknown(rival) || canGoOn(rival)))) {
      this.history.splits.push(interval);
    }
  }

  private goesOn({ layout, founders, rivals, interval }: Split, members: SimulatedNode[]): boolean {
    const descends = ({ context: { view } }: SimulatedNode): boolean =>
      view.generation === layout.generation && view.layout!.epoch >= layout.epoch;
    // A founder that restarts can lend its vote to the rivals as well.
    const hasChangedSides = (node: SimulatedNode): boolean =>
      founders.some((founder) => founder.name === node.name && founder !== node) && !descends(node);
    if (members.some(hasChangedSides) && !this.history.splits.includes(interval))
      this.history.splits.push(interval);
    const hasRivals = members.some(({ context }) => rivals.includes(context));
    if (hasRivals && members.some(descends)) return true;
    interval.toMs = Math.min(interval.toMs, this.world.scheduler.nowMs);
    // Founders that have all died may yet come back to the rivals, unless one has already.
    return hasRivals && !this.history.splits.includes(interval) && founders.some(({ isUp }) => !isUp);
  }
}

/** Whether a recovery left out at most one member, or had a majority without those that the rivals have removed. */
function hadMajority(before: Layout, after: Layout, rivals: Context[]): boolean {
  const voters = before.seats.filter(isVoter);
  const present = after.seats.filter((seat) => isVoter(seat) && voters.some(({ id }) => id === seat.id));
  const inGoodStanding = present.filter(
    ({ id, life }) =>
      seatOf(before, id)!.life !== life ||
      rivals.every(({ view }) => (seatOf(view.layout!, id)?.role ?? "lost") !== "lost"),
  );
  return voters.length - present.length <= 1 || inGoodStanding.length >= majorityOf(voters.length);
}
