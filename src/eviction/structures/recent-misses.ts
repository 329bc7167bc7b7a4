/** How long a miss is remembered, in misses and insertions: a share of the entries held, within limits. */
const SPAN_SHARE = 0.25;
const MIN_SPAN = 4;
const MAX_SPAN = 8_192;

/**
 * The keys that reads have just missed, by which a cache tells an entry that was loaded on demand from one
 * that was written ahead of it. A load takes time, so other calls may come between a miss and its insertion.
 * Each hash has one place, and gives way to the next: a load that is forgotten passes for a write.
 */
export class RecentMisses {
  /** A hash at each even index, and after it the time of its miss. */
  private cells = new Int32Array(2 * MIN_SPAN);
  /** Wraps round, so only differences mean anything. */
  private now = 0;
  private span = MIN_SPAN;

  add(hash: number): void {
    if (this.cells.length < 2 * this.span) this.cells = new Int32Array(2 * this.cells.length);
    const at = this.placeOf(hash);
    this.cells[at] = hash;
    this.cells[at + 1] = this.now = (this.now + 1) | 0;
  }

  /** For each insertion: whether its key was missed just before. */
  take(hash: number, entryCount: number): boolean {
    const { cells } = this;
    this.span = Math.min(MIN_SPAN + ((entryCount * SPAN_SHARE) | 0), MAX_SPAN);
    const at = this.placeOf(hash);
    this.now = (this.now + 1) | 0;
    if (cells[at] !== (hash | 0)) return false;
    cells[at] = ~hash;
    return (this.now - cells[at + 1]) >>> 0 <= this.span;
  }

  private placeOf(hash: number): number {
    return (hash << 1) & (this.cells.length - 1);
  }
}
