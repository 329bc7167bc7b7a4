import { NO_SLOT } from "../../eviction/policy.js";
import type { Engine } from "./engine.js";
import type { Settings } from "./options.js";

/** Entries handled before the event loop gets a turn. */
const SLICE = 4_096;

type Job = "eviction" | "expiration";

/** One kind of background round. Calls that ask for it while it is waiting share it. */
class Round {
  private timer: NodeJS.Timeout | undefined;
  private isTriggered = false;
  private steps: Iterator<void> | undefined;

  constructor(
    private readonly start: () => Iterator<void>,
    private readonly afterSlice: (error?: unknown) => void,
  ) {}

  get isIdle(): boolean {
    return this.timer === undefined;
  }

  trigger(delayMs: number): void {
    if (this.isTriggered) return;
    this.isTriggered = true;
    // A round that is under way has missed what changed behind it, so another follows it.
    if (this.steps === undefined) this.runAfter(delayMs);
  }

  runAfter(delayMs: number): void {
    clearTimeout(this.timer);
    this.timer = weakTimeout(new WeakRef(this), delayMs);
  }

  stop(): void {
    clearTimeout(this.timer);
    this.timer = this.steps = undefined;
    this.isTriggered = false;
  }

  runSlice(): void {
    if (this.steps === undefined) this.isTriggered = false;
    const steps = (this.steps ??= this.start());
    let isDone = false;
    let failure: unknown;
    try {
      for (let step = 0; step < SLICE && !isDone; step++) isDone = steps.next().done === true;
    } catch (error) {
      isDone = true;
      failure = error;
    }
    this.timer = undefined;
    if (isDone) this.steps = undefined;
    if (!isDone || this.isTriggered) this.runAfter(0);
    this.afterSlice(failure);
  }
}

/** Keeps neither the process alive nor a cache that nobody closed. */
function weakTimeout(round: WeakRef<Round>, delayMs: number): NodeJS.Timeout {
  return setTimeout(() => round.deref()?.runSlice(), delayMs).unref();
}

/** Sweeps, reaps and evicts in the background. A timer runs only while there is something to wait for. */
export class Upkeep<V> {
  private readonly rounds: Record<Job, Round>;

  constructor(
    private readonly engine: Engine<V>,
    private readonly settings: Settings<V>,
  ) {
    const afterSlice = (error?: unknown): void => {
      if (error !== undefined) engine.callbacks.report(error);
      engine.callbacks.deliver();
      this.schedule();
    };
    this.rounds = {
      eviction: new Round(() => this.evict(), afterSlice),
      expiration: new Round(() => this.expire(), afterSlice),
    };
  }

  /** To be called after anything that may have made work. */
  schedule(): void {
    const { engine, rounds } = this;
    const { evictionIntervalMs, expirationIntervalMs, reapers } = this.settings;
    if (evictionIntervalMs !== 0 && rounds.eviction.isIdle && engine.isOver(0, 0, 1)) {
      rounds.eviction.runAfter(evictionIntervalMs);
    }
    const hasWork = engine.deadlines.count !== 0 || (reapers.length !== 0 && engine.table.index.count !== 0);
    if (hasWork && expirationIntervalMs !== 0 && rounds.expiration.isIdle) {
      rounds.expiration.runAfter(expirationIntervalMs);
    }
  }

  trigger(job: Job): void {
    this.rounds[job].trigger(this.settings.triggerDebounceMs);
  }

  stop(): void {
    this.rounds.eviction.stop();
    this.rounds.expiration.stop();
  }

  private *evict(): Generator<void> {
    const { engine } = this;
    const most = this.settings.maxEvictionsPerRound || Infinity;
    let evicted = 0;
    while (evicted < most && engine.isOver(0, 0, 1)) {
      if (!engine.expireOne(NO_SLOT)) {
        if (!engine.evictOne()) break;
        evicted++;
      }
      yield;
    }
    engine.callbacks.record("evictionsPerRound", evicted);
  }

  private *expire(): Generator<void> {
    const { engine } = this;
    const { counters } = engine;
    const before = counters.expirations;
    while (engine.expireOne(NO_SLOT)) yield;
    if (this.settings.reapers.length !== 0) yield* this.reap();
    engine.callbacks.record("expirationsPerRound", counters.expirations - before);
  }

  private *reap(): Generator<void> {
    const { engine } = this;
    let hasFailed = false;
    for (let slot = 0; slot < engine.table.index.slotCount; slot++) {
      yield;
      const { table } = engine;
      if (!table.isLive(slot) || table.isPinned(slot)) continue;
      engine.catchUp();
      const lastAccess = table.lastAccess(slot);
      try {
        const entry = table.describe(slot);
        const nowMs = engine.clock.toEpochMs(engine.clock.now());
        if (!this.settings.reapers.some((reaper) => reaper.shouldReap(entry, nowMs))) continue;
        // The reaper may have used the cache, and its verdict is on the entry as it was.
        engine.catchUp();
        const isSame = table === engine.table && table.isLive(slot) && table.lastAccess(slot) === lastAccess;
        if (isSame && !table.isPinned(slot)) engine.remove(slot, "reaped");
      } catch (error) {
        if (!hasFailed) engine.callbacks.report(error);
        hasFailed = true;
      }
    }
  }
}
