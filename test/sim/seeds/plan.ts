import type { NodeSettings } from "../stage.js";
import type { Random } from "../world/random.js";
import { FAULTS, type FaultName } from "./nemesis.js";
import { ACTIONS, type ActionName } from "./workload.js";

/**
 * What one seed is about. Each leaves out some kinds of fault and of call, so that the others meet
 * far more often than they would in an even mix (swarm testing: Groce et al., 2012).
 */
export interface Plan {
  nodes: number;
  settings: NodeSettings & { replication: number; removeAfterMs: number };
  durationMs: number;
  faults: Partial<Record<FaultName, number>>;
  longestFaultGapMs: number;
  /**
   * `gentle` has one node out at a time, and no other fault. `rough` lets faults overlap, but stops
   * no node while another has yet to recover. `reckless` does that too.
   */
  temper: "gentle" | "rough" | "reckless";
  maxDrift: number;
  maxLatencyMs: number;
  longestCallGapMs: number;
  actions: Partial<Record<ActionName, number>>;
}

export function drawPlan(random: Random): Plan {
  const temper = random.weighted({ gentle: 1, rough: 6, reckless: 2 });
  const isGentle = temper === "gentle";
  const nodes = random.pick([isGentle ? 3 : 2, 3, 3, 3, 3, 3, 4, 4, 5, 5]);
  const heartbeatMs = random.pick([200, 400]);
  return {
    nodes,
    settings: {
      replication: isGentle ? 3 : random.pick([2, 3, 3, 3, 3, 3, 3, 3, nodes > 3 ? 5 : 1]),
      virtualNodes: 8,
      heartbeatMs,
      gossipIntervalMs: heartbeatMs / 2,
      removeAfterMs: random.pick([1_500, 3_000, 120_000]),
      hintTtlMs: random.pick([0, 0, 1_000, 60_000]),
      hintMaxPerNode: random.pick([2, 1_000]),
      repairIntervalMs: random.pick([500, 1_500]),
      tombstoneTtlMs: random.pick([1, 500, 2_000, 600_000]),
      tombstoneSweepMs: 300,
      eviction: random.pick(["lru", "s3fifo", "random"]),
    },
    durationMs: random.between(3_000, 10_000),
    faults: isGentle
      ? { crash: 3, pause: 3, drain: 1, join: 1, leave: 1 }
      : someOf(random, FAULTS, 0.4, { [random.pick(Object.keys(FAULTS))]: 3 }),
    longestFaultGapMs: random.spread(500, 5_000),
    temper,
    maxDrift: random.pick([0, 0.0002, 0.02]),
    maxLatencyMs: random.pick([0.3, 2, 15]),
    longestCallGapMs: random.pick([200, 1_000]),
    actions: someOf(
      random,
      ACTIONS,
      0.5,
      random.pick([
        { get: 100, set: 40 },
        { getEvery: 15, setEvery: 8 },
      ]),
    ),
  };
}

function someOf<Name extends string>(
  random: Random,
  weights: Record<Name, number>,
  share: number,
  always: Partial<Record<string, number>>,
): Partial<Record<Name, number>> {
  const chosen = Object.entries<number>(weights).filter(() => random.chance(share));
  return { ...Object.fromEntries(chosen), ...always } as Partial<Record<Name, number>>;
}
