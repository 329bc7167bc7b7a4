import { versionAt } from "../model/version.js";
import type { Context } from "./context.js";
import type { Repair } from "./repair.js";

const SLICE_ENTRIES = 2_000;

type Chore = "expire" | "purge" | "evict" | "forget";

/** The store's background work, a slice at a time, with requests served in between. */
export class Sweeper {
  private readonly context: Context;
  private readonly repair: Repair;
  private readonly running = new Set<Chore>();

  constructor(context: Context, repair: Repair) {
    this.context = context;
    this.repair = repair;
  }

  start(): void {
    const { env, options } = this.context;
    if (options.expirationIntervalMs > 0) env.every(options.expirationIntervalMs, () => this.run("expire"));
    if (options.tombstoneSweepMs > 0) env.every(options.tombstoneSweepMs, () => this.run("purge"));
  }

  /** Starts a chore, unless it is under way. */
  run(chore: Chore): void {
    if (this.running.has(chore)) return;
    this.running.add(chore);
    const step = (): void => {
      if (this.slice(chore)) this.context.env.soon(step);
      else this.running.delete(chore);
    };
    step();
  }

  /** Returns whether there is more to do. */
  private slice(chore: Chore): boolean {
    const { store, clock, options, ownership } = this.context;
    switch (chore) {
      case "expire":
        return store.expire(SLICE_ENTRIES);
      case "evict":
        return store.evict(SLICE_ENTRIES);
      case "purge": {
        // While partitions are being copied, a higher floor would shut out entries that are on their way.
        if (ownership.missing.size > 0) return false;
        const caughtUpToMs = ownership.peers.size === 0 ? Infinity : this.repair.caughtUpToMs;
        const beforeMs = Math.min(clock.now() - options.tombstoneTtlMs, caughtUpToMs);
        return store.purgeTombstones(versionAt(beforeMs), SLICE_ENTRIES);
      }
      case "forget":
        return this.forgetAbandoned();
    }
  }

  private forgetAbandoned(): boolean {
    const { store, ownership } = this.context;
    let worked = 0;
    for (const partition of ownership.abandoned) {
      if (worked >= SLICE_ENTRIES) return true;
      worked += store.partitionSize(partition);
      store.resetPartition(partition);
      ownership.abandoned.delete(partition);
    }
    return false;
  }
}
