import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { connect } from "../../clients/typescript/src/index.js";
import { Isolate } from "../isolate.js";
import { percentiles } from "../load.js";
import { type Suite, compare } from "../suite.js";
import { keyAt } from "./data-set.js";
import { hyperCache, scaled } from "./systems.js";

const KEYS = 64;
const GIVE_UP_MS = 5_000;

/** The machine's monotonic clock, which all its processes share. */
function nowMs(): number {
  return Number(process.hrtime.bigint()) / 1e6;
}

let cache: Awaited<ReturnType<typeof connect<Buffer>>>;

export async function open(endpoints: string[], near: boolean): Promise<void> {
  cache = await connect({ endpoints, nearCache: near ? { capacity: 2 * KEYS } : undefined });
}

/** Gives the time at which the write began. */
export async function write(key: string, text: string): Promise<number> {
  const startedAt = nowMs();
  await cache.set(key, text);
  return startedAt;
}

/** Reads until the value is held nearby, which shows in a read that needs no turn of the event loop. */
export async function holdNearby(key: string): Promise<void> {
  for (const giveUpAt = nowMs() + GIVE_UP_MS; nowMs() < giveUpAt;) {
    const read = cache.get(key);
    if (await Promise.race([read, nextTurn()])) return;
    await read;
  }
  throw new Error(`${key} never reached the near cache`);
}

/** When a read first returned `text`. Polling adds up to 1 ms; spinning would take a core from the nodes. */
export async function readUntil(key: string, text: string): Promise<number> {
  for (const giveUpAt = nowMs() + GIVE_UP_MS; nowMs() < giveUpAt; await sleep(1)) {
    if ((await cache.get(key))?.toString() === text) return nowMs();
  }
  throw new Error(`the near cache kept an old value of ${key}`);
}

export const nearCache: Suite = {
  name: "near-cache",
  description: "from the start of one client's write until another's near cache returns it, three nodes",
  async run(settings) {
    await using system = await hyperCache(3);
    await using reader = new Isolate();
    await using writer = new Isolate();
    const here = import.meta.url;
    await reader.call(here, open, system.cluster.endpoints, true);
    await writer.call(here, open, system.cluster.endpoints, false);
    for (let i = 0; i < KEYS; i++) await writer.call(here, write, keyAt(i), "first");

    let writes = 0;
    async function measure(): Promise<{ p50: number; p99: number }> {
      const delaysMs = new Float64Array(scaled(1_000, settings));
      for (let i = 0; i < delaysMs.length; i++) {
        const [key, text] = [keyAt(i % KEYS), `write ${++writes}`];
        await reader.call(here, holdNearby, key);
        const [seenAt, writtenAt] = await Promise.all([
          reader.call(here, readUntil, key, text),
          writer.call(here, write, key, text),
        ]);
        delaysMs[i] = seenAt - writtenAt;
      }
      return percentiles(delaysMs);
    }
    return await compare(settings, [{ name: "HyperCache", measure }], {
      p50: { title: "Invalidation, p50", unit: "ms", better: "lower" },
      p99: { title: "Invalidation, p99", unit: "ms", better: "lower", must: 20 },
    });
  },
};
