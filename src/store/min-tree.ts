/**
 * Finds the slot with the lowest value: the next deadline, or the oldest tombstone.
 *
 * The values stay in the entries. The tree keeps only a lower bound for each group of 16 slots,
 * for each group of 16 groups, and so on: half a byte an entry, where a timer wheel's links take
 * eight. A write is usually one comparison, and neither a far deadline nor a jump of the clock is
 * a special case. Throughout, 0 means "no value".
 */
import type { Slot } from "../eviction/policy.js";

const GROUP_BITS = 4;
const GROUP_SIZE = 1 << GROUP_BITS;

export class MinTree {
  /** From the groups of slots up to the root, which is alone on its level. */
  private levels = [new Float64Array(1)];

  constructor(private readonly valueAt: (slot: Slot) => number) {}

  /** No slot has a lower value; Infinity when none has a value. */
  get bound(): number {
    return this.levels[this.levels.length - 1][0] || Infinity;
  }

  reserve(slots: number): void {
    const old = this.levels;
    this.levels = [];
    let length = slots;
    do {
      length = Math.ceil(length / GROUP_SIZE);
      const level = new Float64Array(length);
      level.set(old[Math.min(this.levels.length, old.length - 1)]);
      this.levels.push(level);
    } while (length > 1);
  }

  /** The slot now has this value. */
  include(slot: Slot, value: number): void {
    const { levels } = this;
    for (let depth = 0, node = slot >> GROUP_BITS; depth < levels.length; depth++) {
      const bound = levels[depth][node];
      if (bound !== 0 && bound <= value) return;
      levels[depth][node] = value;
      node >>= GROUP_BITS;
    }
  }

  /** The slot no longer has this value. Optional: a tree that is always told keeps exact bounds. */
  exclude(slot: Slot, value: number): void {
    if (this.levels[0][slot >> GROUP_BITS] === value) this.tighten(slot >> GROUP_BITS);
  }

  /** The slot with the lowest value. There must be one, and the bounds must be exact. */
  lowest(): Slot {
    const { bound } = this;
    let slot = this.lowestGroup() << GROUP_BITS;
    while (this.valueAt(slot) !== bound) slot++;
    return slot;
  }

  /**
   * Visits slots whose value is at most `upTo`, lowest group first; `visit` must take the value
   * away. Stops after `limit` steps: a visit, or a group that had nothing due after all.
   */
  drain(upTo: number, limit: number, visit: (slot: Slot) => void): void {
    let steps = 0;
    while (steps < limit && this.bound <= upTo) {
      const group = this.lowestGroup();
      const stepsBefore = steps;
      const first = group << GROUP_BITS;
      for (let slot = first; slot < first + GROUP_SIZE && steps < limit; slot++) {
        const value = this.valueAt(slot);
        if (value === 0 || value > upTo) continue;
        visit(slot);
        steps++;
      }
      if (steps === stepsBefore) steps++;
      this.tighten(group);
    }
  }

  private lowestGroup(): number {
    const { bound, levels } = this;
    let node = 0;
    for (let depth = levels.length - 2; depth >= 0; depth--) {
      node <<= GROUP_BITS;
      while (levels[depth][node] !== bound) node++;
    }
    return node;
  }

  private tighten(group: number): void {
    let lowest = 0;
    for (let i = 0; i < GROUP_SIZE; i++) {
      lowest = lower(lowest, this.valueAt((group << GROUP_BITS) + i));
    }
    let node = group;
    for (const level of this.levels) {
      if (level[node] === lowest) return;
      level[node] = lowest;
      node >>= GROUP_BITS;
      const end = Math.min(level.length, (node + 1) << GROUP_BITS);
      for (let i = node << GROUP_BITS; i < end; i++) lowest = lower(lowest, level[i]);
    }
  }
}

function lower(a: number, b: number): number {
  return a === 0 || (b !== 0 && b < a) ? b : a;
}
