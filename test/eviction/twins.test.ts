import { expect, test } from "vitest";
import { seededRandom, zipf } from "../../bench/hit-ratio/synthetic.js";
import type { Policy, PolicyFactory } from "../../src/eviction/policy.js";
import { defaultPolicies } from "../../src/eviction/registry.js";
import { Host, range, SCENARIOS } from "./host.js";

function pull(list: number[], item: number) {
  return list.includes(item) && list.splice(list.indexOf(item), 1).length === 1;
}

interface History {
  slot: number;
  insertedAt: number;
  usedAt: number;
  uses: number;
  /** The score of the last victim, when this was last used. */
  ageAtUse: number;
}

/** Searches all entries for the lowest score; the least recently used breaks a tie. */
function lowest(score: (entry: History, expiresAt: number) => number): PolicyFactory {
  return ({ entries }) => {
    const all = new Map<number, History>();
    const scoreOf = (entry: History) => score(entry, entries.expiresAt(entry.slot));
    let [time, age] = [0, 0];
    const use = (slot: number) => {
      const entry = all.get(slot)!;
      all.set(slot, { ...entry, usedAt: time++, uses: entry.uses + 1, ageAtUse: age });
    };
    return {
      insert: (slot) => all.set(slot, { slot, insertedAt: time, usedAt: time++, uses: 1, ageAtUse: age }),
      access: use,
      update: use,
      remove: (slot) => all.delete(slot),
      evict() {
        const [victim] = [...all.values()].sort((a, b) => scoreOf(a) - scoreOf(b) || a.usedAt - b.usedAt);
        age = scoreOf(victim);
        all.delete(victim.slot);
        return victim.slot;
      },
    };
  };
}

/** A queue with a mark for each hit; `choose` names the victim. */
function marking(choose: (queue: number[], marks: Set<number>, hand: { at: number }) => number) {
  return (): Policy => {
    const [queue, marks, hand] = [[] as number[], new Set<number>(), { at: 0 }];
    const remove = (slot: number) => {
      if (queue.indexOf(slot) < hand.at) hand.at--;
      pull(queue, slot);
      marks.delete(slot);
      if (hand.at === queue.length) hand.at = 0;
      return slot;
    };
    return {
      insert: (slot) => queue.push(slot),
      access: (slot) => marks.add(slot),
      update: (slot) => marks.add(slot),
      remove,
      evict: () => remove(choose(queue, marks, hand)),
    };
  };
}

const slru: PolicyFactory = ({ entries }) => {
  const [probation, guarded]: number[][] = [[], []];
  const weigh = (slots: number[]) => slots.reduce((sum, slot) => sum + entries.size(slot), 0);
  const use = (slot: number) => {
    if (!pull(guarded, slot)) pull(probation, slot);
    guarded.push(slot);
  };
  return {
    insert: (slot) => probation.push(slot),
    access: use,
    update: use,
    remove: (slot) => pull(probation, slot) || pull(guarded, slot),
    evict() {
      while (weigh(guarded) > 0.8 * weigh([...probation, ...guarded])) probation.push(guarded.shift()!);
      return probation.shift()!;
    },
  };
};

/** Really does age every count at every step. */
const cawolfu: PolicyFactory = () => {
  const counts = new Map<number, number>();
  const use = (slot: number) => {
    const factor = 0.5 ** (1 / (10 * (counts.size + 1)));
    for (const [other, count] of counts) counts.set(other, count * factor);
    counts.set(slot, (counts.get(slot) ?? 0) + 1);
  };
  return {
    insert: use,
    access: use,
    update() {},
    remove: (slot) => counts.delete(slot),
    evict() {
      const [[slot]] = [...counts].sort((a, b) => a[1] - b[1]);
      counts.delete(slot);
      return slot;
    },
  };
};

const TWINS: Record<string, PolicyFactory> = {
  lru: lowest(() => 0),
  fifo: lowest((entry) => entry.insertedAt),
  lfu: lowest((entry) => entry.uses),
  lfuda: lowest((entry) => entry.uses + entry.ageAtUse),
  ttl: lowest((_, expiresAt) => expiresAt),
  clock: marking((queue, marks) => {
    while (marks.delete(queue[0])) queue.push(queue.shift()!);
    return queue[0];
  }),
  sieve: marking((queue, marks, hand) => {
    while (marks.delete(queue[hand.at])) hand.at = (hand.at + 1) % queue.length;
    return queue[hand.at];
  }),
  slru,
  cawolfu,
};

test.each(Object.keys(TWINS))("%s chooses the victims that its naive twin does", (name) => {
  for (const { maxBytes, steps } of SCENARIOS) {
    const victims = new Host(defaultPolicies().get(name), maxBytes).play(steps);
    expect(victims).toEqual(new Host(TWINS[name], maxBytes).play(steps));
  }
});

/** The four cases of the ARC paper. */
function arcHits(keys: number[], c: number) {
  const [t1, t2, b1, b2]: number[][] = [[], [], [], []];
  let p = 0;
  const replace = (isInB2: boolean) => {
    if (t1.length > 0 && (t1.length > p || (isInB2 && t1.length === p))) b1.push(t1.shift()!);
    else b2.push(t2.shift()!);
  };
  return keys.map((x) => {
    const isHit = pull(t1, x) || pull(t2, x);
    if (b1.includes(x) || b2.includes(x)) {
      if (b1.includes(x)) p = Math.min(c, p + Math.max(1, b2.length / b1.length));
      else p = Math.max(0, p - Math.max(1, b1.length / b2.length));
      replace(!pull(b1, x) && pull(b2, x));
    } else if (!isHit) {
      const total = t1.length + t2.length + b1.length + b2.length;
      if (t1.length === c) t1.shift();
      else if (total >= c) {
        if (t1.length + b1.length === c) b1.shift();
        else if (total === 2 * c) b2.shift();
        replace(false);
      }
      t1.push(x);
      return false;
    }
    t2.push(x);
    return isHit;
  });
}

test.each([1, 2, 7, 40])("arc hits and misses as the paper's algorithm does, with %i entries", (capacity) => {
  const draw = zipf(capacity * 5, 0.6, seededRandom(capacity));
  const keys = range(0, 4_000).map((at) => draw() + Math.floor(at / 500) * capacity);
  const host = new Host(defaultPolicies().get("arc"), capacity);
  expect(keys.map((key) => host.request(key))).toEqual(arcHits(keys, capacity));
});
