import fc from "fast-check";
import { seededRandom } from "../../bench/hit-ratio/synthetic.js";
import { insertInto, NO_SLOT, type Policy, type PolicyFactory } from "../../src/eviction/policy.js";

export interface Held {
  key: number;
  size: number;
  expiresAt: number;
}

/** The least cache that a policy can serve. It throws when the policy breaks its contract. */
export class Host {
  readonly policy: Policy;
  readonly victims: number[] = [];
  nowMs = 0;
  questions = 0;
  private readonly slots = new Map<number, number>();
  private readonly held: (Held | undefined)[] = [];
  private readonly free: number[] = [];
  private bytes = 0;

  constructor(
    factory: PolicyFactory,
    private readonly maxBytes: number,
  ) {
    this.policy = factory({
      entries: {
        hash: (slot) => hashOf(this.at(slot).key),
        size: (slot) => this.at(slot).size,
        expiresAt: (slot) => this.at(slot).expiresAt,
        key: (slot) => String(this.at(slot).key),
        ageMs: () => 0,
        now: () => this.nowMs,
      },
      limits: { capacity: 0, maxBytes },
      random: seededRandom(1),
    });
  }

  get count() {
    return this.slots.size;
  }

  has(key: number) {
    return this.slots.has(key);
  }

  get(...keys: number[]) {
    for (const key of keys) {
      if (this.has(key)) this.policy.access(this.slots.get(key)!);
      else this.policy.observeMiss?.(() => hashOf(key));
    }
  }

  set(key: number, size = 1, expiresAt = Infinity, wasMissed = false) {
    let slot = this.slots.get(key);
    if (slot === undefined) {
      this.policy.admit?.(hashOf(key));
      while (this.bytes + size > this.maxBytes) this.evict();
      slot = this.free.pop() ?? this.held.length;
      this.slots.set(key, slot);
    }
    const previous = this.held[slot];
    this.held[slot] = { key, size, expiresAt };
    this.bytes += size - (previous?.size ?? 0);
    if (previous === undefined) insertInto(this.policy, slot, wasMissed);
    else this.policy.update(slot, previous.size);
    while (this.bytes > this.maxBytes) this.evict();
  }

  /** A read that fills on a miss. */
  request(key: number, size = 1) {
    const isHit = this.has(key);
    this.get(key);
    if (!isHit) this.set(key, size, Infinity, true);
    return isHit;
  }

  delete(key: number) {
    const slot = this.slots.get(key);
    if (slot === undefined) return;
    this.policy.remove(slot);
    this.release(slot);
  }

  evict() {
    const slot = this.policy.evict();
    if (slot === NO_SLOT) throw new Error(`no victim among ${this.count} entries`);
    const { key } = this.at(slot);
    this.victims.push(key);
    this.release(slot);
    return key;
  }

  drain() {
    return Array.from({ length: this.count }, () => this.evict());
  }

  play(steps: Step[]) {
    for (const [index, { kind, key, size, ttlMs }] of steps.entries()) {
      this.nowMs = index;
      // The fraction keeps deadlines distinct, as the order of equal ones is not promised.
      if (kind === "set") this.set(key, size, ttlMs + index / steps.length);
      else if (kind === "request") this.request(key, size);
      else if (kind === "delete") this.delete(key);
      else if (this.count > 0) this.evict();
    }
    this.drain();
    return this.victims;
  }

  private at(slot: number) {
    this.questions++;
    const held = this.held[slot];
    if (held === undefined) throw new Error(`slot ${slot} holds nothing`);
    return held;
  }

  private release(slot: number) {
    const { key, size } = this.at(slot);
    this.slots.delete(key);
    this.bytes -= size;
    this.held[slot] = undefined;
    this.free.push(slot);
  }
}

/** Unsigned, as the server's are, and different for each key. */
function hashOf(key: number) {
  const mixed = Math.imul(key ^ (key >>> 16), 0x85ebca6b);
  return (mixed ^ (mixed >>> 13)) >>> 0;
}

export function range(from: number, to: number) {
  return Array.from({ length: to - from }, (_, at) => from + at);
}

export interface Step {
  kind: "request" | "set" | "delete" | "evict";
  key: number;
  size: number;
  ttlMs: number;
}

const step = fc.record<Step>({
  kind: fc.constantFrom("request", "request", "request", "request", "set", "set", "delete", "evict"),
  key: fc.nat(24),
  size: fc.constantFrom(1, 1, 2, 5),
  ttlMs: fc.constantFrom(Infinity, 10, 20, 30),
});

/** Fixed by their seed, and shared by every policy. */
export const SCENARIOS = fc.sample(
  fc.record({
    maxBytes: fc.integer({ min: 5, max: 50 }),
    steps: fc.array(step, { maxLength: 400, size: "max" }),
  }),
  { seed: 1, numRuns: 120 },
);
