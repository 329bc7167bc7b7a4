import type { Stage } from "../stage.js";
import type { Random } from "../world/random.js";
import { type MemberFault, MemberFaults } from "./member-faults.js";
import type { Operator } from "./operator.js";
import type { Plan } from "./plan.js";
import { CLIENTS } from "./workload.js";

/** The faults of links, clocks and memory. With how often each strikes, where a seed has it at all. */
export const FAULTS = {
  weather: 2,
  isolate: 3,
  partition: 2,
  oneWay: 2,
  cutLink: 2,
  cutClient: 1,
  cutGossip: 2,
  pause: 3,
  skew: 1,
  leap: 1,
  pressure: 1,
};
export type FaultName = keyof typeof FAULTS | MemberFault;

const AMBUSHED = ["read", "fresh", "conditional", "copy", "list", "clear", "hintReplay", "prepare", "accept"];

/** What ends a fault. False when the fault could not strike just now. */
type Remedy = (() => void) | false;
const NO_REMEDY = (): void => undefined;

/** Strikes at random, lets faults overlap, and in the end undoes them all. */
export class Nemesis {
  readonly struck: Partial<Record<FaultName, number>> = {};
  private readonly remedies = new Set<() => void>();
  private readonly stories = new Set<Promise<unknown>>();
  private readonly memberFaults: MemberFaults;

  constructor(
    private readonly stage: Stage,
    private readonly plan: Plan,
    private readonly random: Random,
    private readonly operator: Operator,
  ) {
    this.memberFaults = new MemberFaults(stage, plan, random, operator);
  }

  /** Resolves when the last fault has ended. */
  async run(): Promise<void> {
    const { stage, plan, random } = this;
    const endMs = stage.nowMs + plan.durationMs;
    while (Object.keys(plan.faults).length > 0) {
      await stage.world.scheduler.sleep(random.spread(10, plan.longestFaultGapMs));
      if (stage.nowMs >= endMs) break;
      // A minority is removed only while the others are a majority, which further faults would mostly spoil.
      if (this.memberFaults.isOutlasting && random.chance(0.85)) continue;
      if (plan.temper === "gentle" && (this.remedies.size + this.stories.size > 0 || stage.unrest()))
        continue;
      const fault = random.weighted(plan.faults);
      // A member that has been retired is out until it is removed.
      const isOneOut = plan.temper === "gentle" && !this.operator.isTidy();
      if (isOneOut && (fault === "crash" || fault === "pause")) continue;
      const victim = (random.chance(0.7) && (await this.ambush())) || random.pick(stage.names);
      if (stage.names.includes(victim) && this.begin(fault, victim))
        this.struck[fault] = (this.struck[fault] ?? 0) + 1;
    }
    await stage.world.scheduler.sleep(Math.max(0, endMs - stage.nowMs));
    for (const remedy of [...this.remedies]) remedy();
    await Promise.all(this.stories);
  }

  private begin(fault: FaultName, victim: string): boolean {
    const { stage, random } = this;
    if (!(fault in FAULTS)) {
      const story = this.memberFaults.strike(fault as MemberFault, victim);
      if (story === undefined) return false;
      this.stories.add(story);
      // One that fails stays, for `run` to report.
      story.then(() => this.stories.delete(story), NO_REMEDY);
      return true;
    }
    const remedy = this.strike(fault as keyof typeof FAULTS, victim);
    if (remedy === false || remedy === NO_REMEDY) return remedy !== false;
    const once = (): void => void (this.remedies.delete(once) && remedy());
    this.remedies.add(once);
    stage.world.scheduler.at(stage.nowMs + random.spread(random.pick([5, 500]), 8_000), once);
    return true;
  }

  /** Waits for some step of a protocol, and names a node that is in the middle of it. */
  private async ambush(): Promise<string | undefined> {
    const { random, plan } = this;
    const { world } = this.stage;
    const wanted = AMBUSHED.filter(() => random.chance(0.4));
    const victim = await new Promise<string | undefined>((resolve) => {
      void world.scheduler.sleep(500).then(() => resolve(undefined));
      world.onSend = (topic, from, address) => {
        if (!wanted.includes(topic)) return;
        resolve(random.chance(0.7) ? from : world.network.servers.get(address.split(":")[0])?.name);
      };
    });
    world.onSend = undefined;
    await world.scheduler.sleep(random.between(0, plan.maxLatencyMs));
    return victim;
  }

  private strike(fault: keyof typeof FAULTS, node: string): Remedy {
    const { stage, random, plan } = this;
    const others = [...this.operator.fleet.keys()].filter((other) => other !== node);
    const some = (): string[] => random.sample(others, random.pick([1, 2]));
    switch (fault) {
      case "weather":
        return this.spoilWeather(node);
      case "isolate":
        return this.cut([node], others);
      case "partition": {
        const side = [node, ...random.sample(others, 1)];
        const otherSide = others.filter((other) => !side.includes(other));
        return otherSide.length > 0 && this.cut(side, otherSide);
      }
      case "oneWay": {
        const far = random.chance(0.5) ? others : some();
        return random.chance(0.5) ? this.cut([node], far, true) : this.cut(far, [node], true);
      }
      case "cutLink":
        return this.cut([node], random.sample(others, 1));
      case "cutClient":
        return this.cut([random.pick(CLIENTS)], [node], random.chance(0.5));
      case "cutGossip":
        stage.cutGossip(node, true);
        return () => stage.cutGossip(node, false);
      case "pause": {
        const name = plan.temper !== "gentle" && random.chance(0.15) ? random.pick(CLIENTS) : node;
        stage.pause(name);
        return () => stage.resume(name);
      }
      case "skew":
        stage.skew(node, this.operator.clocks().skewMs!);
        return NO_REMEDY;
      case "leap":
        // A lease holds only while clocks stay within a tenth of remove-after of each other.
        if (plan.removesSoon) return false;
        stage.leap(node, Math.round(random.spread(5, 600)));
        return NO_REMEDY;
      case "pressure":
        return this.squeeze(random.chance(0.3) ? stage.names : [node]);
    }
  }

  private cut(side: string[], otherSide: string[], oneWay = false): Remedy {
    this.stage.partition(side, otherSide, { oneWay, hold: this.random.chance(0.5) });
    return () => this.stage.mend(side, otherSide);
  }

  private spoilWeather(node: string): Remedy {
    const { stage, random } = this;
    const share = (): number => random.pick([0, 0.02, 0.1, 0.3]);
    const around = random.chance(0.4) ? node : undefined;
    const maxDelayMs = random.pick([50, 700, 5_000]);
    stage.setWeather({ loss: share(), duplication: share(), delay: share(), maxDelayMs, around });
    return () => stage.setWeather(undefined);
  }

  private squeeze(names: string[]): Remedy {
    const { stage, random } = this;
    const limits = random.chance(0.7) ? { capacity: random.pick([1, 3, 5]) } : { maxBytes: 450 };
    for (const name of names) stage.setLimits(name, limits);
    const lift = (): void => {
      for (const name of names) stage.setLimits(name, { capacity: 0, maxBytes: 0 });
    };
    // A limit that stays must not set eviction and repair against each other.
    return random.chance(0.5) ? lift : NO_REMEDY;
  }
}
