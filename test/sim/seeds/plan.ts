import { CLUSTER_DEFAULTS } from "../../../src/replication/options.js";
import type { NodeSettings } from "../stage.js";
import type { Random } from "../world/random.js";
import { MEMBER_FAULTS, UPHEAVALS } from "./member-faults.js";
import { FAULTS, type FaultName } from "./nemesis.js";
import { ACTIONS, type ActionName } from "./workload.js";

/**
 * What one seed is about. Each leaves out some kinds of fault and of call, so that the others meet
 * far more often than they would in an even mix (swarm testing: Groce et al., 2012).
 */
export interface Plan {
  nodes: number;
  settings: NodeSettings & { replication: number; removeAfterMs: number; heartbeatMs: number };
  /** Whether a seed lasts long enough for `remove-after` to pass. */
  removesSoon: boolean;
  /** The first nodes for ever; those that should be up when a node starts; or one DNS name for those. */
  seeds: "fixed" | "listed" | "named";
  zones: number;
  durationMs: number;
  faults: Partial<Record<FaultName, number>>;
  longestFaultGapMs: number;
  /**
   * `calm` has full caches and no fault. `gentle` has one node out at a time, and no other fault. `rough`
   * lets faults overlap, but stops no node while another has yet to recover. `reckless` does that too.
   */
  temper: "calm" | "gentle" | "rough" | "reckless";
  maxDrift: number;
  maxLatencyMs: number;
  longestCallGapMs: number;
  actions: Partial<Record<ActionName, number>>;
  /** The share of the calls that ask for ONE. */
  shareAtOne: number;
}

export function drawPlan(random: Random): Plan {
  const temper = random.weighted({ calm: 0.5, gentle: 1.5, rough: 5, reckless: 4 });
  const isMild = temper === "calm" || temper === "gentle";
  const nodes = random.pick(
    temper === "reckless" ? [2, 3, 3, 3, 4, 5, 5, 5, 5] : [isMild ? 3 : 2, 3, 3, 3, 3, 4, 5],
  );
  const heartbeatMs = random.pick([200, 400]);
  const removesSoon = temper === "reckless" || random.chance(0.6);
  const isFull = temper === "calm" || (temper !== "gentle" && random.chance(0.15));
  return {
    nodes,
    settings: {
      replication: random.pick(isMild ? [3, 3, 3, 4, 5] : [1, 2, 3, 3, 3, 3, 3, 3, 3, 4, 5]),
      virtualNodes: 8,
      heartbeatMs,
      gossipIntervalMs: heartbeatMs / 2,
      removeAfterMs: removesSoon ? random.pick([1_500, 1_500, 4_000]) : CLUSTER_DEFAULTS.removeAfterMs,
      onQuorumLoss: random.chance(0.1) ? "keep" : "discard",
      hintTtlMs: random.pick([0, 0, 1_000, 60_000]),
      hintMaxPerNode: random.pick([2, 1_000]),
      repairIntervalMs: random.pick([500, 1_500]),
      tombstoneTtlMs: random.pick([1, 500, 2_000, 600_000]),
      tombstoneSweepMs: 300,
      eviction: random.pick(["lru", "s3fifo", "random"]),
      capacity: isFull ? random.pick([2, 4, 6]) : 0,
    },
    removesSoon,
    seeds: random.pick(["fixed", "listed", "listed", "named"]),
    zones: random.pick([0, 0, 0, 2, 3]),
    durationMs: temper === "calm" ? 2_000 : random.between(3_000, 8_000),
    faults: drawFaults(random, temper),
    longestFaultGapMs: random.spread(500, 5_000),
    temper,
    maxDrift: random.pick([0, 0.0002, 0.02]),
    maxLatencyMs: random.pick([0.3, 2, 15]),
    longestCallGapMs: temper === "calm" ? 50 : random.pick([200, 1_000]),
    actions: someOf(random, ACTIONS, 0.5, {
      ...random.pick([
        { get: 100, set: 40 },
        { getEvery: 15, setEvery: 8 },
      ]),
      ...(isFull && { increment: 60, getOrSet: 40, replaceIfUnchanged: 40 }),
      // A clear rightly fails the conditional writes that it overtakes.
      ...(temper === "calm" && { clearPrefix: 0, clearAll: 0 }),
    }),
    shareAtOne: isMild ? 0 : random.pick([0, 0, 0, 0.2]),
  };
}

function drawFaults(random: Random, temper: Plan["temper"]): Plan["faults"] {
  const oneOf = (weights: object) => ({ [random.pick(Object.keys(weights))]: 3 });
  const common = { ...FAULTS, ...MEMBER_FAULTS };
  switch (temper) {
    case "calm":
      return {};
    case "gentle": {
      const gentle = { crash: 3, pause: 3, drain: 1, join: 1, leave: 1, scaleDown: 1, replace: 2 };
      return someOf(random, gentle, 0.5, oneOf(gentle));
    }
    case "rough":
      return someOf(random, common, random.pick([0.1, 0.4]), { ...oneOf(FAULTS), ...oneOf(common) });
    case "reckless":
      return someOf(random, { ...common, ...UPHEAVALS }, random.pick([0, 0.1, 0.3]), {
        [random.weighted({ ...UPHEAVALS, crash: 2 })]: 3,
      });
  }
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
