/** A policy may trail LRU by one read in so many for good. This also ends each spell of being behind. */
const READS_PER_FREE_MISS = 66;
/** A key that is not loaded again is lost to every later read too, and others like it are already gone. */
const COST_OF_LOSS_FOR_GOOD = 8;

// These are in hits for each entry held.
/** Old gains excuse no more than this, so that a new workload is judged soon. */
const MAX_LEAD = 0.5;
/** A deficit below this is taken for chance. */
const TOLERANCE = 0.05;
const MAX_DEFICIT = 1;

/** Looking a miss up costs more than the miss did, so a large cache looks up a sample. */
const SAMPLES_PER_TURNOVER = 512;
const MAX_MISSES_PER_SAMPLE = 64;

/** How many hits a policy is ahead of LRU, lately. */
export class LruScore {
  isBehind = false;
  missesPerSample = 1;
  private missesToSkip = 0;
  private reads = 0;
  private lead = 0;

  constructor(private readonly random: () => number) {}

  /** Any hit or miss. */
  read(): void {
    if (++this.reads < READS_PER_FREE_MISS) return;
    this.reads = 0;
    if (++this.lead > 0) this.isBehind = false;
  }

  /** A hit that LRU would have missed. */
  gain(): void {
    this.lead++;
  }

  /** A key that LRU would have held had to be loaded again. */
  lose(entryCount: number): void {
    this.judge(entryCount);
    this.lead--;
  }

  /** Whether to look this miss up. The gaps are random, so that no pattern of reads hides in them. */
  samplesMiss(entryCount: number): boolean {
    if (this.missesToSkip-- > 0) return false;
    this.missesPerSample = Math.min(
      Math.ceil((entryCount + 1) / SAMPLES_PER_TURNOVER),
      MAX_MISSES_PER_SAMPLE,
    );
    this.missesToSkip = Math.floor(this.random() * (2 * this.missesPerSample - 1));
    return true;
  }

  /** A sampled miss that LRU would have hit. Its key counts as gone for good until `recover`. */
  loseForGood(entryCount: number): void {
    this.judge(entryCount);
    this.lead -= COST_OF_LOSS_FOR_GOOD * this.missesPerSample;
  }

  /** That key is back. If it was written and not loaded, it may have been missed often in between. */
  recover(wasLoaded: boolean): void {
    this.lead += COST_OF_LOSS_FOR_GOOD * this.missesPerSample * (wasLoaded ? 1 : 0.5);
  }

  private judge(entryCount: number): void {
    this.lead = Math.min(Math.max(this.lead, -entryCount * MAX_DEFICIT), (entryCount * MAX_LEAD) | 0);
    this.isBehind = this.lead < -entryCount * TOLERANCE;
  }
}
