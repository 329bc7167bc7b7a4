import { isVoter } from "../../../src/membership/layout.js";
import { ignoreCacheError } from "../recorder.js";
import type { Stage } from "../stage.js";
import type { Random } from "../world/random.js";
import type { Operator } from "./operator.js";
import type { Plan } from "./plan.js";

/** With how often each strikes, where a seed has it at all. */
export const MEMBER_FAULTS = {
  crash: 3,
  crashForGood: 0.5,
  drain: 1,
  join: 2,
  leave: 2,
  scaleDown: 1,
  replace: 2,
  remove: 1,
  outlast: 2,
};

/** These lose a majority at once, and so are only for reckless seeds. */
export const UPHEAVALS = { restartMost: 2, restartAll: 1, replaceAll: 1, outlastAndRestart: 3 };

export type MemberFault = keyof typeof MEMBER_FAULTS | keyof typeof UPHEAVALS;

const MAX_NODES = 7;
const MAX_IDS = 12;
const READY_WITHIN_MS = 5_000;

/** The faults that change who is a member. Each is a short story, and is over when its promise resolves. */
export class MemberFaults {
  isOutlasting = false;
  /** Nodes that a story is stopping, or has stopped. */
  private readonly taken = new Set<string>();

  constructor(
    private readonly stage: Stage,
    private readonly plan: Plan,
    private readonly random: Random,
    private readonly operator: Operator,
  ) {}

  /** Returns nothing if the fault cannot strike just now. */
  strike(fault: MemberFault, name: string): Promise<unknown> | undefined {
    const { plan, operator, stage, random } = this;
    const free = stage.names.filter((other) => !this.taken.has(other));
    const mayHire = stage.world.nodes.size < MAX_IDS && operator.fleet.size < MAX_NODES;
    if (fault === "join") return mayHire ? Promise.resolve(operator.start(operator.hire())) : undefined;
    if (!free.includes(name)) return undefined;
    if (plan.temper !== "reckless" && fault !== "leave" && !this.areOthersWell(name)) return undefined;
    const staying = free.length - 1;
    if (plan.temper === "gentle" && staying === 0) return undefined;
    // One failure is no outage only among three.
    const fewest = plan.temper === "gentle" && (plan.faults.crash || plan.faults.pause) ? 3 : 1;
    const isSpare = operator.canSpare(name) && staying >= fewest;
    // Unless it is reckless, a seed leaves a majority that can remove the node.
    const canDie = isSpare && (plan.temper === "reckless" || (staying >= 2 && this.voters() >= 3));

    switch (fault) {
      case "crash":
        return this.holding([name], () => this.crashAndRestart(name));
      case "crashForGood":
        return canDie && plan.removesSoon ? this.holding([name], () => this.kill(name)) : undefined;
      case "remove":
        return canDie ? this.holding([name], () => this.killAndRemove(name)) : undefined;
      case "drain":
        return this.holding([name], () => this.depart("drain", name, true));
      case "scaleDown":
        return isSpare ? this.holding([name], () => this.depart("drain", name, false)) : undefined;
      case "leave":
        if (staying < fewest) return undefined;
        return this.holding([name], () => this.depart("leave", name, !isSpare || random.chance(0.4)));
      case "replace":
        return mayHire ? this.holding([name], () => this.replace(name)) : undefined;
      case "outlast":
      case "outlastAndRestart":
        return plan.removesSoon && free.length >= 3 && !this.isOutlasting
          ? this.outlast(free, fault !== "outlast")
          : undefined;
      case "restartMost":
      case "restartAll": {
        const least = fault === "restartAll" ? free.length : Math.ceil(free.length / 2);
        const victims = random.sample(free, Math.floor(random.between(least, free.length)));
        return this.holding(victims, () =>
          Promise.all(victims.map((victim) => this.crashAndRestart(victim))),
        );
      }
      case "replaceAll":
        if (plan.seeds === "fixed" || this.taken.size > 0 || stage.world.nodes.size + free.length > MAX_IDS)
          return;
        return this.holding(free, () => this.replaceAll(name, free));
    }
  }

  private async holding(names: string[], story: () => unknown): Promise<void> {
    for (const name of names) this.taken.add(name);
    await story();
    for (const name of names) this.taken.delete(name);
  }

  private wait(shortestMs: number, longestMs: number): Promise<void> {
    return this.stage.world.scheduler.sleep(this.random.spread(shortestMs, longestMs));
  }

  private async crashAndRestart(name: string): Promise<void> {
    const { stage, random } = this;
    stage.crash(name, { vanish: random.chance(0.3) });
    await this.wait(random.pick([5, 500]), 6_000);
    this.operator.start(name, { elsewhere: random.chance(0.15) });
  }

  private kill(name: string): void {
    this.operator.retire(name);
    this.stage.crash(name, { vanish: this.random.chance(0.5) });
  }

  private async killAndRemove(name: string): Promise<void> {
    const { stage, random, plan } = this;
    this.kill(name);
    await this.wait(500, 3_000);
    const via = random.pick(stage.names);
    const force = !plan.removesSoon || random.chance(0.5);
    // The manual forbids force while any other member may only be cut off.
    if (via === undefined || (force && !this.isEveryoneInTouch(via))) return;
    await stage.remove(name, { via, force }).catch(ignoreCacheError);
  }

  /** A node that is told to leave and cannot stays as it is. */
  private async depart(how: "drain" | "leave", name: string, returns: boolean): Promise<void> {
    const { stage, operator } = this;
    await stage[how](name).catch(ignoreCacheError);
    if (stage.node(name).isUp) return;
    if (!returns && operator.canSpare(name)) return operator.retire(name);
    await this.wait(1, 3_000);
    operator.start(name);
  }

  /** Under a new id: as a Deployment rolls, or after the old node has stopped, perhaps at its address. */
  private async replace(name: string): Promise<void> {
    const { stage, random, operator, plan } = this;
    if (random.chance(0.5) && plan.seeds !== "fixed") {
      const heir = operator.hire();
      operator.start(heir);
      await stage.within(READY_WITHIN_MS, () => stage.node(heir).backend.isReady());
      return this.depart("drain", name, false);
    }
    const host = plan.seeds === "fixed" || random.chance(0.5) ? operator.fleet.get(name) : undefined;
    const canCrash = plan.temper === "reckless" || (this.voters() >= 3 && plan.temper !== "gentle");
    if (canCrash && random.chance(0.4)) stage.crash(name, { vanish: random.chance(0.5) });
    else await stage.drain(name).catch(ignoreCacheError);
    operator.retire(name);
    const heir = operator.hire(host);
    await this.wait(1, 2_000);
    operator.start(heir);
  }

  /** One old node is up for a while beside the first of the new. */
  private async replaceAll(last: string, old: string[]): Promise<void> {
    const { operator } = this;
    const [first, ...rest] = old.map(() => operator.hire());
    for (const name of old) if (name !== last) this.kill(name);
    await this.wait(1, 2_000);
    operator.start(first);
    await this.wait(100, 3_000);
    this.kill(last);
    for (const name of rest) operator.start(name);
  }

  /** A minority is cut off until it has been removed. Then nodes of either side restart, on either side. */
  private async outlast(names: string[], restarts: boolean): Promise<void> {
    const { stage, random, plan, operator } = this;
    const most = (names.length - 1) >> 1;
    const minority = random.sample(names, random.chance(0.7) ? most : 1);
    const majority = random.shuffled(names.filter((name) => !minority.includes(name)));
    const { removeAfterMs, heartbeatMs } = plan.settings;
    this.isOutlasting = true;
    stage.partition(minority, majority, { hold: random.chance(0.3) });
    const sequel = restarts
      ? random.pick(["majority", "majority, at once", "one changes sides", "any"] as const)
      : "none";
    const isRemoved = (): boolean => this.seats().every(({ id }) => !minority.includes(id));
    if (sequel !== "majority, at once" && random.chance(0.85))
      await stage.within(removeAfterMs + 25 * heartbeatMs, isRemoved);
    await this.wait(50, sequel === "majority, at once" ? 200 : 1_500);
    const some = {
      none: [],
      majority,
      "majority, at once": majority,
      "one changes sides": majority.slice(-1),
      any: random.sample(names, Math.ceil(random.between(0, names.length))),
    }[sequel];
    const victims = some.filter((name) => !this.taken.has(name));
    for (const name of victims) operator.start(name);
    if (sequel === "one changes sides" || (sequel === "any" && random.chance(0.5))) {
      const movers = victims.filter((name) => majority.includes(name)).slice(0, 1);
      stage.mend(movers, minority);
      stage.partition(
        movers,
        majority.filter((name) => !movers.includes(name)),
      );
    }
    if (restarts)
      await this.wait(sequel === "majority" ? 1 : removeAfterMs, removeAfterMs + 15 * heartbeatMs);
    stage.mend(names, names);
    this.isOutlasting = false;
  }

  private seats() {
    const layouts = this.stage.world.up().flatMap(({ context }) => context.view.layout ?? []);
    return layouts.sort((a, b) => b.epoch - a.epoch).at(0)?.seats ?? [];
  }

  private voters(): number {
    return this.seats().filter((seat) => isVoter(seat) && this.operator.fleet.has(seat.id)).length;
  }

  /** A member that was retired with a goodbye is no reason to wait: an orchestrator would not. */
  private areOthersWell(name: string): boolean {
    const { stage, operator, taken } = this;
    return this.seats().every(({ id }) => {
      const { isUp, backend, context } = stage.node(id);
      if (!operator.fleet.has(id)) return context.view.roster.self.state === "left";
      return id === name || (isUp && !taken.has(id) && backend.isReady());
    });
  }

  private isEveryoneInTouch(via: string): boolean {
    const { roster } = this.stage.node(via).context.view;
    return (
      this.stage.world.network.isWhole &&
      this.stage.names.every((id) => roster.records.get(id)?.state === "alive")
    );
  }
}
