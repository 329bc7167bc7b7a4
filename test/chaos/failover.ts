import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "../../clients/typescript/src/index.js";
import { messageOf } from "../../src/model/errors.js";
import { startCluster } from "../support/processes.js";

export interface FailoverReport {
  errors: string[];
  /** Keys that did not hold their last acknowledged value, whenever that was looked at. */
  wrong: string[];
  /** For each fault, the time until throughput was back, for good, at half of what it had been. */
  recoveryMs: Record<string, number>;
}

export interface FailoverOptions {
  /** How long throughput is watched before and after a fault. */
  observeMs: number;
  /** The callers all start a step at each multiple of this. 0 is full load. */
  beatMs: number;
}

const CALLERS = 64;
const KEYS_PER_CALLER = 50;
const UNREAD_KEYS = 2_000;
const SLOT_MS = 100;

/**
 * Three nodes with default settings under load. One is frozen, one is killed, and then all are
 * restarted in turn, by SIGKILL and by SIGTERM.
 */
export async function runFailover({ observeMs, beatMs }: FailoverOptions): Promise<FailoverReport> {
  const report: FailoverReport = { errors: [], wrong: [], recoveryMs: {} };
  const cluster = await startCluster(3);
  let running = true;
  try {
    await using cache = await connect({ endpoints: cluster.endpoints, serializer: "text" });
    const unread = Array.from({ length: UNREAD_KEYS }, (_, i) => `unread:${i}`);
    await cache.setMany(unread.map((key) => [key, key] as const));

    let done = 0;
    const keepCalling = async (caller: number): Promise<void> => {
      const expected = new Map<string, string | undefined>();
      for (let step = 0; running; step++) {
        const key = `${caller}:${step % KEYS_PER_CALLER}`;
        if (beatMs !== 0) await sleep(beatMs - (performance.now() % beatMs));
        try {
          if ((await cache.get(key)) !== expected.get(key)) report.wrong.push(key);
          const value = step % 7 === 0 ? undefined : String(step);
          await (value === undefined ? cache.delete(key) : cache.set(key, value));
          expected.set(key, value);
          done++;
        } catch (error) {
          report.errors.push(messageOf(error));
          return;
        }
      }
    };
    const rates = async (): Promise<number[]> => {
      const slots: number[] = [];
      while (slots.length * SLOT_MS < observeMs) {
        const [before, startMs] = [done, performance.now()];
        await sleep(SLOT_MS);
        slots.push((done - before) / (performance.now() - startMs));
      }
      return slots;
    };
    const observe = async (name: string, strike: () => unknown): Promise<void> => {
      const usual = median(await rates());
      strike();
      const after = await rates();
      // Over three slots, so that one hiccup of the machine is not taken for the fault.
      const lastSlow = after.findLastIndex(
        (_, i) => median(after.slice(i, i + 3)) < usual / 2 && i + 3 <= after.length,
      );
      report.recoveryMs[name] = lastSlow < 0 ? 0 : (lastSlow + 2) * SLOT_MS;
    };

    const callers = Array.from({ length: CALLERS }, (_, caller) => keepCalling(caller));
    const [first, second] = cluster.nodes;
    await observe("SIGSTOP", () => first.freeze());
    first.resume();
    await observe("SIGKILL", () => second.kill());
    await second.restart();
    for (const node of cluster.nodes) await node.restart();
    for (const node of cluster.nodes) {
      await node.stop();
      await node.restart();
    }
    running = false;
    await Promise.all(callers);
    const values = await cache.getMany(unread);
    report.wrong.push(...unread.filter((key, i) => values[i] !== key));
    return report;
  } finally {
    running = false;
    await cluster.close();
  }
}

function median(numbers: number[]): number {
  return numbers.toSorted((a, b) => a - b)[numbers.length >> 1];
}
