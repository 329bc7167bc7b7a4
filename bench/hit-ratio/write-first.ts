/** Workloads whose entries are written first, read later, and never loaded again after a miss. */
import { Cache } from "../../src/cache/local/cache.js";
import { seededRandom, zipf } from "./synthetic.js";

export interface Call {
  /** A `load` is a get, and a set if that misses. A `probe` is a get that is meant to miss, and is not counted. */
  kind: "get" | "set" | "load" | "probe" | "delete";
  key: string;
}

export interface Workload {
  name: string;
  /** In entries. With mixed sizes, the limit is the bytes that so many take on average. */
  capacity: number;
  hasMixedSizes: boolean;
  calls: Call[];
}

/** One part of an application. Each step gives a few calls; distances are in its own keys. */
type Stream = (step: number) => [Call["kind"], number][];
type Random = () => number;

interface Habits {
  /** Each key is looked up before it is written, which makes the write look like a load. */
  probes?: boolean;
  /** Each key is deleted after its last read. */
  deletes?: boolean;
}

/** Each key is read once after each of these delays, which ascend. */
function tokens(delays: number[], { probes, deletes }: Habits = {}): Stream {
  return (step) => {
    const calls: ReturnType<Stream> = probes ? [["probe", step]] : [];
    calls.push(["set", step]);
    const due = delays.map((delay) => step - Math.ceil(delay)).filter((key) => key >= 0);
    for (const key of due) calls.push(["get", key]);
    if (deletes && due.length === delays.length) calls.push(["delete", due[due.length - 1]]);
    return calls;
  };
}

/** Any of the newest `live` keys may be read, and that share of the reads is followed by a write. */
function sessions(live: number, readsEach: number, rewrites: number, random: Random): Stream {
  return (step) => {
    const newest = Math.floor(step / readsEach);
    const key = newest - Math.floor(random() * Math.min(live, newest + 1));
    const calls: ReturnType<Stream> = step % readsEach === 0 ? [["set", newest]] : [];
    calls.push(["get", key]);
    if (random() < rewrites) calls.push(["set", key]);
    return calls;
  };
}

/** Writes a batch and reads it at random, again and again. That share of each batch's keys is new. */
function refills(size: number, readsEach: number, renewal: number, random: Random): Stream {
  const batch = Math.ceil(size);
  const period = batch * (1 + readsEach);
  return (step) => {
    const first = Math.floor(Math.floor(step / period) * batch * renewal);
    const at = step % period;
    return [at < batch ? ["set", first + at] : ["get", first + Math.floor(random() * batch)]];
  };
}

function cacheAside(keyCount: number, skew: number, random: Random): Stream {
  const draw = zipf(Math.ceil(keyCount), skew, random);
  return () => [["load", draw()]];
}

function loop(keyCount: number): Stream {
  return (step) => [["load", step % Math.ceil(keyCount)]];
}

const unread: Stream = (step) => [["set", step]];

/** The streams of a phase take steps at random, in proportion to their weights. */
type Phase = [stream: Stream, weight: number][];

function callsOf(phases: Phase[], capacity: number, random: Random): Call[] {
  const stepsEach = Math.max(10 * capacity, 2_000);
  const calls: Call[] = [];
  phases.forEach((phase, phaseIndex) => {
    const steps = phase.map(() => 0);
    const total = phase.reduce((sum, [, weight]) => sum + weight, 0);
    for (let step = 0; step < stepsEach; step++) {
      let point = random() * total;
      const at = phase.findIndex(([, weight]) => (point -= weight) < 0);
      for (const [kind, id] of phase[at][0](steps[at]++))
        calls.push({ kind, key: `${phaseIndex}:${at}:${id}` });
    }
  });
  return calls;
}

/** Delays and batches, as multiples of the capacity. */
const REACHES = [0.05, 0.25, 0.45, 0.7, 0.99, 1.2, 3];

export function* writeFirstWorkloads(capacity: number, hasMixedSizes: boolean): Generator<Workload> {
  const random = seededRandom(1);
  for (const reach of REACHES) {
    for (const [name, phases] of Object.entries(shapes(capacity, capacity * reach, random))) {
      yield { name, capacity, hasMixedSizes, calls: callsOf(phases, capacity, random) };
    }
  }
}

function shapes(capacity: number, span: number, random: Random): Record<string, Phase[]> {
  const popular = (): Stream => cacheAside(capacity * 10, 0.9, random);
  const alone = (stream: Stream): Phase => [[stream, 1]];
  const mixed = (stream: Stream): Phase => [...alone(stream), ...alone(popular())];
  return {
    tokens: [alone(tokens([span]))],
    "tokens, read three times": [alone(tokens([span / 10, span / 2, span]))],
    "tokens, looked up first": [alone(tokens([span], { probes: true }))],
    sessions: [alone(sessions(span, 4, 0.2, random))],
    "refills with new keys": [alone(refills(span, 2, 1, random))],
    "refills with the same keys": [alone(refills(span, 2, 0, random))],
    "tokens beside cache-aside": [mixed(tokens([span / 2]))],
    "sessions beside cache-aside": [mixed(sessions(span, 4, 0.2, random))],
    "refills beside cache-aside": [mixed(refills(span, 2, 1, random))],
    "tokens after cache-aside": [alone(popular()), alone(tokens([span]))],
    "tokens, looked up first, after cache-aside": [alone(popular()), alone(tokens([span], { probes: true }))],
    "refills after a loop": [alone(loop(capacity * 1.5)), alone(refills(span, 2, 1, random))],
  };
}

export function* randomMixes(firstSeed: number, count: number, maxCapacity: number): Generator<Workload> {
  for (let seed = firstSeed; seed < firstSeed + count; seed++) yield randomMix(seed, maxCapacity);
}

/** Up to three phases of up to three streams each, with everything about them drawn from the seed. */
function randomMix(seed: number, maxCapacity: number): Workload {
  const random = seededRandom(seed);
  const between = (low: number, high: number): number => low * (high / low) ** random();
  const upTo = (most: number): number => 1 + Math.floor(random() * most);
  const capacity = Math.round(between(2, maxCapacity));
  const span = (): number => capacity * (random() < 0.5 ? between(0.01, 3) : random());
  const habits = (): Habits => ({ probes: random() < 0.25, deletes: random() < 0.25 });
  const makers: (() => Stream)[] = [
    () => tokens([span()], habits()),
    () =>
      tokens(
        Array.from({ length: upTo(4) }, span).sort((a, b) => a - b),
        habits(),
      ),
    () => sessions(span(), upTo(16), random() < 0.5 ? 0 : random(), random),
    () => refills(span(), upTo(4), [0, 0.5, 1][upTo(3) - 1], random),
    () => cacheAside(capacity * between(0.1, 30), between(0.6, 1.2), random),
    () => cacheAside(capacity * between(2, 30), between(0.6, 1.2), random),
    () => (random() < 0.5 ? unread : loop(capacity * between(0.1, 3))),
  ];
  const phase = (): Phase =>
    Array.from({ length: upTo(3) }, () => [makers[upTo(makers.length) - 1](), between(1, 10)]);
  const calls = callsOf(Array.from({ length: upTo(3) }, phase), capacity, random);
  return { name: "random mixes", capacity, hasMixedSizes: random() < 0.4, calls };
}

const SIZES = [1, 1, 1, 2, 2, 4, 8, 21];
export const MEAN_SIZE = SIZES.reduce((sum, size) => sum + size) / SIZES.length;

export function sizeOfKey(key: string): number {
  let hash = 0;
  for (let at = 0; at < key.length; at++)
    hash = Math.imul(hash ^ (hash >>> 15) ^ key.charCodeAt(at), 0x9e3779b1);
  return SIZES[(hash >>> 16) % SIZES.length];
}

export interface Subject {
  get(key: string): boolean | undefined;
  set(key: string, value: true): unknown;
  delete(key: string): unknown;
}

/** The hits among the gets and loads, in percent. */
export function play(subject: Subject, calls: Call[]): number {
  let [reads, hits] = [0, 0];
  for (const { kind, key } of calls) {
    if (kind === "set") subject.set(key, true);
    else if (kind === "delete") subject.delete(key);
    else if (kind === "probe") subject.get(key);
    else {
      reads++;
      if (subject.get(key)) hits++;
      else if (kind === "load") subject.set(key, true);
    }
  }
  return (100 * hits) / Math.max(reads, 1);
}

export function cacheHitPercent(policy: string, { capacity, hasMixedSizes, calls }: Workload): number {
  const sizeOf = (_: true, key: string): number => sizeOfKey(key);
  const limits = hasMixedSizes ? { maxBytes: capacity * MEAN_SIZE, sizeOf } : { capacity };
  const cache = new Cache<true>({ ...limits, policy, random: seededRandom(1) });
  const percent = play(cache, calls);
  cache.close();
  return percent;
}
