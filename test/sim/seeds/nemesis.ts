import { isVoter } from "../../../src/membership/layout.js";
import { CLUSTER_DEFAULTS } from "../../../src/replication/options.js";
import { ignoreCacheError } from "../recorder.js";
import { nodeName } from "../simulate.js";
import type { NodeSettings, Stage } from "../stage.js";
import type { Random } from "../world/random.js";
import type { Plan } from "./plan.js";
import { CLIENTS } from "./workload.js";

/** With how often each strikes, where a seed has it at all. */
export const FAULTS = {
  weather: 2,
  isolate: 3,
  partition: 2,
  oneWay: 2,
  cutLink: 2,
  cutClient: 1,
  crash: 3,
  crashForGood: 0.5,
  drain: 1,
  pause: 3,
  skew: 1,
  leap: 1,
  pressure: 1,
  join: 2,
  leave: 2,
};
export type FaultName = keyof typeof FAULTS;

const AMBUSHED = ["read", "fresh", "conditional", "copy", "list", "clear", "hintReplay", "prepare", "accept"];
const MAX_NODES = 7;
const YEAR_MS = 365 * 86_400_000;

/** What ends a fault. False when the fault could not strike just now. */
type Remedy = (() => void) | false;
const NO_REMEDY = (): void => undefined;

/** Strikes at random, lets faults overlap, and in the end undoes them all. */
export class Nemesis {
  readonly struck: Partial<Record<FaultName, number>> = {};
  private readonly remedies = new Set<() => void>();
  /** Nodes that are draining or leaving. */
  private readonly departing = new Set<string>();
  private hasLostOneForGood = false;

  constructor(
    private readonly stage: Stage,
    private readonly plan: Plan,
    private readonly random: Random,
  ) {}

  get isIdle(): boolean {
    return this.departing.size === 0;
  }

  /** Each process gets wrong clocks of its own. */
  clocks(): NodeSettings {
    const { random, plan } = this;
    const skewMs = plan.faults.skew ? random.pick([-1, 1]) * Math.round(random.spread(1, YEAR_MS)) : 0;
    return { skewMs, drift: random.between(-plan.maxDrift, plan.maxDrift) };
  }

  async run(): Promise<void> {
    const { stage, plan, random } = this;
    const { scheduler } = stage.world;
    const endMs = stage.nowMs + plan.durationMs;
    for (;;) {
      await scheduler.sleep(random.spread(10, plan.longestFaultGapMs));
      if (stage.nowMs >= endMs) break;
      if (plan.temper === "gentle" && !(this.remedies.size === 0 && this.isIdle && !stage.unrest())) continue;
      const name = random.weighted(plan.faults);
      const victim = (random.chance(0.7) && (await this.ambush())) || random.pick(stage.names);
      const remedy = stage.names.includes(victim) && this.strike(name, victim);
      if (remedy === false) continue;
      this.struck[name] = (this.struck[name] ?? 0) + 1;
      if (remedy === NO_REMEDY) continue;
      const once = (): void => void (this.remedies.delete(once) && remedy());
      this.remedies.add(once);
      scheduler.at(stage.nowMs + random.spread(random.pick([5, 500]), 8_000), once);
    }
    for (const remedy of [...this.remedies]) remedy();
  }

  /** Waits for some step of a protocol, and names a node that is in the middle of it. */
  private async ambush(): Promise<string | undefined> {
    const { random, plan } = this;
    const { world } = this.stage;
    const wanted = AMBUSHED.filter(() => random.chance(0.4));
    const victim = await new Promise<string | undefined>((resolve) => {
      void world.scheduler.sleep(500).then(() => resolve(undefined));
      world.onSend = (topic, from, address) => {
        if (wanted.includes(topic)) resolve(random.chance(0.7) ? from : address.split(":")[0]);
      };
    });
    world.onSend = undefined;
    await world.scheduler.sleep(random.between(0, plan.maxLatencyMs));
    return victim;
  }

  private strike(fault: FaultName, node: string): Remedy {
    const { stage, random, plan } = this;
    const others = [...stage.world.nodes.keys()].filter((other) => other !== node);
    const some = (): string[] => random.sample(others, random.pick([1, 2]));
    switch (fault) {
      case "weather":
        return this.spoilWeather(node);
      case "isolate":
        return this.cut([node], others);
      case "partition": {
        const side = [node, random.pick(others)];
        const otherSide = others.filter((other) => !side.includes(other));
        return otherSide.length > 0 && this.cut(side, otherSide);
      }
      case "oneWay": {
        const far = random.chance(0.5) ? others : some();
        return random.chance(0.5) ? this.cut([node], far, true) : this.cut(far, [node], true);
      }
      case "cutLink":
        return this.cut([node], [random.pick(others)]);
      case "cutClient":
        return this.cut([random.pick(CLIENTS)], [node], random.chance(0.5));
      case "pause": {
        const name = plan.temper !== "gentle" && random.chance(0.15) ? random.pick(CLIENTS) : node;
        stage.pause(name);
        return () => stage.resume(name);
      }
      case "skew":
        stage.skew(node, this.clocks().skewMs!);
        return NO_REMEDY;
      case "leap":
        // A lease holds only while clocks stay within a tenth of remove-after of each other.
        if (plan.settings.removeAfterMs < 60_000) return false;
        stage.leap(node, Math.round(random.spread(5, 600)));
        return NO_REMEDY;
      case "pressure":
        return this.squeeze(random.chance(0.3) ? stage.names : [node]);
      case "join":
        if (stage.world.nodes.size >= MAX_NODES) return false;
        stage.start(nodeName(stage.world.nodes.size), this.clocks());
        return NO_REMEDY;
      case "crash":
      case "crashForGood":
      case "drain":
      case "leave":
        return !this.departing.has(node) && this.stop(fault, node);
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

  private stop(how: "crash" | "crashForGood" | "drain" | "leave", name: string): Remedy {
    const { stage, plan, random } = this;
    const staying = stage.world.up().filter((node) => node.name !== name && !this.departing.has(node.name));
    const layouts = staying.flatMap(({ context }) => context.view.layout ?? []);
    const seats = layouts.sort((a, b) => b.epoch - a.epoch).at(0)?.seats ?? [];
    const allWell = seats.every(
      ({ id }) => id === name || staying.some((n) => n.name === id && n.backend.isReady()),
    );
    if (plan.temper !== "reckless" && how !== "leave" && !allWell) return false;

    const restart = (): void => void stage.start(name, this.clocks());
    if (how === "crash") {
      stage.crash(name, { vanish: random.chance(0.3) });
      return restart;
    }
    // The seeds that remain must be able to form a cluster, should all of them restart.
    const isSeed = stage.node(name).options.seeds.some(({ address }) => address.startsWith(`${name}:`));
    const canBeSpared = !isSeed || (plan.nodes > 2 && !this.hasLostOneForGood);
    if (how === "crashForGood") {
      if (!canBeSpared || this.hasLostOneForGood || !allWell || staying.length < 3) return false;
      // A majority that is gone for good needs an operator's `remove --force`.
      if (seats.filter(isVoter).length < 3) return false;
      if (plan.settings.removeAfterMs === CLUSTER_DEFAULTS.removeAfterMs) return false;
      this.hasLostOneForGood = true;
      stage.crash(name, { vanish: random.chance(0.5) });
      return NO_REMEDY;
    }
    if (how === "leave" && staying.length < (plan.temper === "gentle" ? 3 : 2)) return false;
    const returns = how === "drain" || !canBeSpared || random.chance(0.4);
    this.hasLostOneForGood ||= !returns && isSeed;
    this.departing.add(name);
    // A node that is told to leave and cannot stays as it is.
    void stage[how](name)
      .then(async () => {
        await stage.world.scheduler.sleep(random.spread(1, 3_000));
        if (returns) restart();
      }, ignoreCacheError)
      .finally(() => this.departing.delete(name));
    return NO_REMEDY;
  }
}
