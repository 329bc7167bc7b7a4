import { LRUCache } from "lru-cache";
import { Cache } from "../src/cache/local/cache.js";
import { DEFAULT_POLICY } from "../src/eviction/registry.js";
import { seededRandom, zipf } from "./hit-ratio/synthetic.js";
import { Isolate } from "./isolate.js";
import { compare, figureOf, type Measure, type Settings, type Suite } from "./suite.js";

const RIVAL = "lru-cache";
const BATCH = 1 << 14;
const PICKS = 1 << 19;
const SLICES = 5;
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

/** Does one operation, and says whether its result was right. */
type Step = (cache: Subject, at: number) => boolean;

/** What one contender's process holds between calls. */
let subject: { contender: string; capacity: number; fill: (cache: Subject) => void };
let steps: Record<Workload, Step>;
let running: { cache: Subject; step: Step; done: number };

/** `contender` is a policy's name or the rival's. */
export function prepareKeys(contender: string, { scale }: Settings): void {
  const capacity = Math.ceil(100_000 * scale);
  const random = seededRandom(1);
  const value = Buffer.alloc(100);
  // Through JSON, so that each is one flat string of 21 bytes, as a key that was parsed would be.
  const keys = JSON.parse(
    JSON.stringify(Array.from({ length: 4 * capacity }, (_, id) => keyOf(id))),
  ) as string[];
  const uniform = new Int32Array(PICKS).map(() => random() * capacity);
  const skewed = new Int32Array(PICKS).map(zipf(keys.length, 0.9, random));

  const get: Step = (cache, at) => cache.get(keys[uniform[at % PICKS]]) === value;
  const store = (cache: Subject, key: string): boolean => cache.set(key, value) !== "refused";
  subject = {
    contender,
    capacity,
    fill: (cache) => keys.slice(0, capacity).forEach((key) => store(cache, key)),
  };
  steps = {
    get,
    set: (cache, at) => store(cache, keys[uniform[at % PICKS]]),
    evict: (cache, at) => store(cache, keys[capacity + (at % (3 * capacity))]),
    getBuilt: (cache, at) => cache.get(keyOf(uniform[at % PICKS])) === value,
    getTtl: get,
    readThrough: (cache, at) => {
      const key = keys[skewed[at % PICKS]];
      return cache.get(key) === value || store(cache, key);
    },
  };
}

/** Fills a new cache, and warms it up. */
export function startWorkload(workload: Workload, warmUpMs: number): void {
  const { contender, capacity, fill } = subject;
  const ttlMs = workload === "getTtl" ? TTL_MS : 0;
  const cache: Subject =
    contender === RIVAL
      ? new LRUCache<string, Buffer>({ max: capacity, ttl: ttlMs, ttlResolution: 0 })
      : new Cache<Buffer>({ capacity, policy: contender, ttlMs });
  fill(cache);
  running = { cache, step: steps[workload], done: 0 };
  timeSlice(warmUpMs);
}

/** Operations a second. */
export function timeSlice(durationMs: number): { rate: number } {
  const { contender, capacity } = subject;
  const { cache, step, done } = running;
  const startMs = performance.now();
  do runBatch(cache, step, (running.done += BATCH) - BATCH);
  while (performance.now() - startMs < durationMs);
  const rate = ((running.done - done) * 1_000) / (performance.now() - startMs);
  if (cache.size !== capacity) throw new Error(`${contender} holds ${cache.size} of ${capacity} entries`);
  return { rate };
}

function runBatch(cache: Subject, step: Step, first: number): void {
  for (let at = first; at < first + BATCH; at++) {
    if (!step(cache, at)) throw new Error(`${subject.contender} gave a wrong result`);
  }
}

function keyOf(id: number): string {
  return `user:profile:${10_000_000 + id}`;
}

/**
 * One round, in new processes: each contender's rate on each workload. These rates follow the state of the
 * machine's memory, which changes within a second, so the contenders take short turns side by side.
 */
async function raceRound(names: string[], settings: Settings): Promise<Record<Workload, number[]>> {
  const isolates = names.map(() => new Isolate());
  try {
    await Promise.all(isolates.map((each, i) => each.call(import.meta.url, prepareKeys, names[i], settings)));
    const contenders = isolates.map((each, i) => ({
      name: names[i],
      measure: () => each.call(import.meta.url, timeSlice, (settings.seconds * 400) / SLICES),
    }));
    const rates = {} as Record<Workload, number[]>;
    for (const workload of Object.keys(WORKLOADS) as Workload[]) {
      for (const each of isolates)
        await each.call(import.meta.url, startWorkload, workload, settings.seconds * 250);
      const [{ figures }] = await compare({ rounds: SLICES }, contenders, { rate: measureOf(workload) });
      rates[workload] = figures.map(({ median }) => median);
    }
    return rates;
  } finally {
    for (const each of isolates) await each[Symbol.asyncDispose]();
  }
}

function measureOf(workload: Workload): Measure {
  return { title: WORKLOADS[workload], unit: "ops/s", better: "higher" };
}

export const embedded: Suite = {
  name: "embedded",
  description: "the Cache class against lru-cache, with 100,000 entries",
  async run(settings) {
    const names = ["lru", DEFAULT_POLICY, RIVAL];
    const rounds: Record<Workload, number[]>[] = [];
    while (rounds.length < settings.rounds) rounds.push(await raceRound(names, settings));
    return [{ must: 1, aim: 1.5 }, { must: 0.7 }].flatMap((targets, ours) =>
      (Object.keys(WORKLOADS) as Workload[]).map((workload) => ({
        ...measureOf(workload),
        ...targets,
        title: `Embedded ${WORKLOADS[workload]} (${names[ours]})`,
        figures: [ours, names.indexOf(RIVAL)].map((index) =>
          figureOf(
            names[index],
            rounds.map((round) => round[workload][index]),
          ),
        ),
      })),
    );
  },
};
