import { isVoter } from "../../../src/membership/layout.js";
import { isDown } from "../../../src/membership/roster.js";
import { majorityOf } from "../../../src/ring/planner.js";
import { ignoreCacheError } from "../recorder.js";
import { nodeName } from "../simulate.js";
import { type NodeSettings, seedsOf, type Stage } from "../stage.js";
import type { SimulatedNode } from "../world/node.js";
import type { Random } from "../world/random.js";
import type { Plan } from "./plan.js";

const SEED_NAME = "peers:7946";
const YEAR_MS = 365 * 86_400_000;

/** Runs the cluster as a person or an orchestrator would: knows which nodes should be up, and keeps their seeds. */
export class Operator {
  /** The nodes that are up or will be again, with their hosts. */
  readonly fleet = new Map<string, string>();
  forcedRemovals = 0;
  private hired = 0;

  constructor(
    private readonly stage: Stage,
    private readonly plan: Plan,
    private readonly random: Random,
  ) {
    for (let i = 0; i < plan.nodes; i++) this.hire();
  }

  /** Each process gets wrong clocks of its own. */
  clocks(): NodeSettings {
    const { random, plan } = this;
    const skewMs = plan.faults.skew ? random.pick([-1, 1]) * Math.round(random.spread(1, YEAR_MS)) : 0;
    return { skewMs, drift: random.between(-plan.maxDrift, plan.maxDrift) };
  }

  /** Names a node with a new id, which has yet to be started. */
  hire(host?: string): string {
    const name = nodeName(this.hired++);
    this.fleet.set(name, host ?? name);
    this.publish();
    return name;
  }

  retire(name: string): void {
    this.fleet.delete(name);
    this.publish();
  }

  /** Whether those that would remain could form a cluster, should all of them restart. */
  canSpare(name: string): boolean {
    const { nodes, seeds } = this.plan;
    const rest = [...this.fleet].filter(([other]) => other !== name);
    const isFirstSeed = ([, host]: [string, string]): boolean => this.firstSeeds().includes(host);
    if (seeds === "listed") return rest.length > 0;
    return (seeds === "fixed" ? rest.filter(isFirstSeed) : rest).length >= majorityOf(nodes);
  }

  /** Kills the node first if it is up. One that has been retired stays down. */
  start(name: string, { elsewhere = false } = {}): void {
    const { plan, random, fleet } = this;
    if (!fleet.has(name)) return;
    if (elsewhere && plan.seeds !== "fixed") fleet.set(name, `${fleet.get(name)!}.moved`);
    this.publish();
    const zone = plan.zones === 0 ? "" : `zone${Math.floor(random.between(0, plan.zones))}`;
    const seeds = {
      fixed: { seeds: seedsOf(this.firstSeeds()) },
      listed: { seeds: seedsOf([...fleet.values()]) },
      named: { seeds: [{ id: "", address: SEED_NAME }], bootstrapExpect: majorityOf(plan.nodes) },
    }[plan.seeds];
    this.stage.start(name, { ...this.clocks(), ...seeds, zone, host: fleet.get(name) });
  }

  /** Whether no node that has been retired still has a place. */
  isTidy(): boolean {
    return this.stage.world.up().every((node) => this.goneFor(node).length === 0);
  }

  /** Does what the manual asks of an operator, and only in the cases where it says that one is needed. */
  async rescue(): Promise<void> {
    const { stage, plan } = this;
    for (const node of stage.world.up()) {
      const { seeds } = node.options;
      const isOutdated =
        plan.seeds === "listed" &&
        JSON.stringify(seeds) !== JSON.stringify(seedsOf([...this.fleet.values()]));
      if (node.context.view.layout === undefined && isOutdated) this.start(node.name);
    }
    const via = stage.world.up().find((node) => this.needsForce(node));
    if (via === undefined) return;
    this.forcedRemovals++;
    for (const id of this.goneFor(via)) {
      // The node may meet a cluster that serves, and give up its own, while this is under way.
      const { context } = via;
      await stage.remove(id, { via: via.name, force: true }).catch((error: Error) => {
        if (!context.env.closed && this.goneFor(via).includes(id)) throw error;
        ignoreCacheError(error);
      });
    }
  }

  /** Whether a majority is gone for good. Nor does a seed wait for the default `remove-after`. */
  private needsForce(node: SimulatedNode): boolean {
    const { layout, seat, roster } = node.context.view;
    if (seat === undefined || !isVoter(seat)) return false;
    const gone = this.goneFor(node);
    const isKnownDown = (id: string): boolean => !roster.records.has(id) || isDown(roster.records.get(id)!);
    if (gone.length === 0 || !gone.every(isKnownDown)) return false;
    const voters = layout!.seats.filter(isVoter);
    const living = this.stage.world.up().filter(({ context }) => context.view.seatIn(layout!)).length;
    const size = Math.max(voters.length, layout!.expectedSize);
    if (voters.length - gone.length < majorityOf(size)) return true;
    return (gone.length > 1 && living < majorityOf(size)) || !this.plan.removesSoon;
  }

  private goneFor({ context }: SimulatedNode): string[] {
    const voters = context.view.layout?.seats.filter(isVoter) ?? [];
    return voters.map(({ id }) => id).filter((id) => !this.fleet.has(id));
  }

  private firstSeeds(): string[] {
    return Array.from({ length: this.plan.nodes }, (_, i) => nodeName(i));
  }

  private publish(): void {
    const addresses = seedsOf([...this.fleet.values()]).map(({ address }) => address);
    this.stage.world.dns.set(SEED_NAME, addresses);
  }
}
