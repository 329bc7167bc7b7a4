import { LRUCache } from "lru-cache";
import { Cache } from "../src/cache/local/cache.js";
import { DEFAULT_POLICY } from "../src/eviction/registry.js";
import { seededRandom, zipf } from "./hit-ratio/synthetic.js";
import { isolated } from "./isolate.js";
import { compare, type Measure, type Settings, type Suite } from "./suite.js";

const RIVAL = "lru-cache";
const BATCH = 1 << 14;
const PICKS = 1 << 19;
const TTL_MS = 3_600_000;

const WORKLOADS = {
  get: "get",
  set: "set of a key that is there",
  evict: "set that evicts",
  getBuilt: "get with a key built for the call",
  // By default lru-cache keeps one reading of the clock until a timer fires, and serves what has expired since.
  getTtl: "get with a TTL, both reading the clock",
  readThrough: "get, and set on a miss, Zipf",
};
type Workload = keyof typeof WORKLOADS;

interface Subject {
  readonly size: number;
  get(key: string): Buffer | undefined;
  set(key: string, value: Buffer): unknown;
}

/** Operations a second. `contender` is a policy's name or the rival's. */
export function timeEmbedded(contender: string, { seconds, scale }: Settings): Record<Workload, number> {
  const capacity = Math.ceil(100_000 * scale);
  const random = seededRandom(1);
  const value = Buffer.alloc(100);
  // Through JSON, so that each is one flat string of 21 bytes, as a key that was parsed would be.
  const keys = JSON.parse(
    JSON.stringify(Array.from({ length: 4 * capacity }, (_, id) => keyOf(id))),
  ) as string[];
  const uniform = new Int32Array(PICKS).map(() => random() * capacity);
  const skewed = new Int32Array(PICKS).map(zipf(keys.length, 0.9, random));

  /** `step` does one operation and says whether its result was right. */
  const time = (ttlMs: number, step: (cache: Subject, at: number) => boolean): number => {
    const cache: Subject =
      contender === RIVAL
        ? new LRUCache<string, Buffer>({ max: capacity, ttl: ttlMs, ttlResolution: 0 })
        : new Cache<Buffer>({ capacity, policy: contender, ttlMs });
    for (let id = 0; id < capacity; id++) cache.set(keys[id], value);
    let done = 0;
    const runFor = (durationMs: number): number => {
      const [startMs, before] = [performance.now(), done];
      do {
        for (const end = done + BATCH; done < end; done++) {
          if (!step(cache, done)) throw new Error(`${contender} gave a wrong result`);
        }
      } while (performance.now() - startMs < durationMs);
      return ((done - before) * 1_000) / (performance.now() - startMs);
    };
    runFor(seconds * 250);
    const rate = runFor(seconds * 300);
    if (cache.size !== capacity) throw new Error(`${contender} holds ${cache.size} of ${capacity} entries`);
    return rate;
  };

  const get = (cache: Subject, at: number): boolean => cache.get(keys[uniform[at % PICKS]]) === value;
  const store = (cache: Subject, key: string): boolean => cache.set(key, value) !== "refused";
  return {
    get: time(0, get),
    set: time(0, (cache, at) => store(cache, keys[uniform[at % PICKS]])),
    evict: time(0, (cache, at) => store(cache, keys[capacity + (at % (3 * capacity))])),
    getBuilt: time(0, (cache, at) => cache.get(keyOf(uniform[at % PICKS])) === value),
    getTtl: time(TTL_MS, get),
    readThrough: time(0, (cache, at) => {
      const key = keys[skewed[at % PICKS]];
      return cache.get(key) === value || store(cache, key);
    }),
  };
}

function keyOf(id: number): string {
  return `user:profile:${10_000_000 + id}`;
}

export const embedded: Suite = {
  name: "embedded",
  description: "the Cache class against lru-cache, with 100,000 entries",
  async run(settings) {
    const contenders = ["lru", DEFAULT_POLICY, RIVAL].map((name) => ({
      name,
      measure: () => isolated(import.meta.url, timeEmbedded, name, settings),
    }));
    const measures = Object.fromEntries(
      Object.entries(WORKLOADS).map(([name, title]) => [name, { title, unit: "ops/s", better: "higher" }]),
    ) as Record<Workload, Measure>;
    const rows = await compare(settings, contenders, measures);
    return [{ must: 1, aim: 1.5 }, { must: 0.7 }].flatMap((targets, index) =>
      rows.map(({ title, figures, ...row }) => ({
        ...row,
        ...targets,
        title: `Embedded ${title} (${figures[index].contender})`,
        figures: [figures[index], figures[2]],
      })),
    );
  },
};
