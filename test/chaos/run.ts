import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "../../clients/typescript/src/index.js";
import type { SharedCache } from "../../src/cache/shared/shared-cache.js";
import type { Violation } from "../checkers/history.js";
import { Random } from "../sim/world/random.js";
import { FAULTS, type FaultName } from "./faults.js";
import { type Episode, judge } from "./judge.js";
import { Rig } from "./rig.js";
import { checkSettling } from "./settling.js";
import { MAX_TTL_MS, Workload } from "./workload.js";

export interface ChaosOptions {
  /** Decides the victims and the calls. Real timing differs from run to run all the same. */
  seed: number;
  faults: Iterable<FaultName>;
  /** How long a fault lasts at most, where that is open. */
  lingerMs: number;
  /** The mean pause of a caller between its calls. */
  thinkMs: number;
  log?: (line: string) => void;
}

export interface ChaosReport {
  episodes: Episode[];
  calls: number;
  hits: number;
  errors: number;
  violations: Violation[];
}

const REPAIR_INTERVAL_MS = 500;
/** Shortened so that removal, purging and repair all happen within a run. */
const FLAGS = {
  "remove-after": "10s",
  "tombstone-ttl": "4s",
  "tombstone-sweep": "1s",
  "repair-interval": `${REPAIR_INTERVAL_MS}ms`,
};

/** Five real nodes under a recorded workload, struck by one fault after another. */
export async function runChaos({ seed, faults, lingerMs, thinkMs, log }: ChaosOptions): Promise<ChaosReport> {
  const random = new Random(seed);
  const rig = new Rig(FLAGS);
  const clients: SharedCache<string>[] = [];
  const episodes: Episode[] = [];
  let workload: Workload | undefined;
  try {
    await rig.start(5);
    for (const endpoint of rig.endpoints.slice(0, 2)) {
      clients.push(await connect({ endpoints: [endpoint], serializer: "text" }));
    }
    const { calls, reasons } = (workload = new Workload(rig, clients, random.fork(), thinkMs));
    const linger = (): Promise<void> => sleep(random.between(lingerMs / 4, lingerMs));
    for (const name of faults) {
      const [fromMs, callsBefore, errorsBefore] = [performance.now(), calls.length, reasons.size];
      await sleep(lingerMs / 8);
      await FAULTS[name].strike({ rig, random, linger, nodes: random.shuffled(rig.nodes) });
      await rig.rest();
      episodes.push({ name, fromMs, toMs: performance.now() });
      const seconds = ((performance.now() - fromMs) / 1_000).toFixed(1);
      log?.(
        `${name}: ${seconds} s, ${calls.length - callsBefore} calls, ${reasons.size - errorsBefore} errors`,
      );
    }
    await workload.stop();

    const keys = [...new Set(calls.flatMap(({ kind, key }) => (kind === "clear" ? [] : key)))];
    const unsettled = await checkSettling(rig, keys, MAX_TTL_MS + 2 * REPAIR_INTERVAL_MS);
    return {
      episodes,
      calls: calls.length,
      hits: calls.filter(({ found }) => found !== undefined).length,
      errors: reasons.size,
      violations: [...judge(workload, episodes), ...unsettled],
    };
  } finally {
    const stopped = workload?.stop();
    await rig.close();
    await Promise.all([stopped, ...clients.map((client) => client.close())]);
  }
}
