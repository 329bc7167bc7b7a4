const WAYS = 4;
const EPOCH_BITS = 10;
const EPOCH_MASK = (1 << EPOCH_BITS) - 1;
const EPOCHS_REMEMBERED = 64;
const EMPTY = new Int32Array(0);

/**
 * Remembers, approximately, the hashes of the last `span` entries that were evicted.
 *
 * A cell is a fingerprint and the epoch in which it was written, four bytes in all. Nothing is ever
 * swept: a cell stops counting when its epoch is too old, and a full bucket gives up its oldest. The
 * table is made at the first eviction, when the span is known, and starts afresh if that outgrows it.
 */
export class GhostTable {
  private cells = EMPTY;
  private epoch = 0;
  /** How much of the current epoch has passed, in [0, 1). */
  private progress = 0;

  add(hash: number, span: number): void {
    if (span * 1.25 >= this.cells.length) this.cells = new Int32Array(WAYS * Math.ceil(span / 2 + 1));
    const { cells, epoch } = this;
    const first = this.bucketOf(hash);
    let chosen = first;
    let greatestAge = -1;
    for (let at = first; at < first + WAYS; at++) {
      const age = cells[at] === 0 ? EPOCH_MASK + 1 : (epoch - cells[at]) & EPOCH_MASK;
      if (age > greatestAge) {
        greatestAge = age;
        chosen = at;
      }
    }
    cells[chosen] = fingerprintOf(hash) | epoch;

    this.progress += EPOCHS_REMEMBERED / Math.max(span, 1);
    const passed = Math.floor(this.progress);
    this.progress -= passed;
    this.epoch = (epoch + passed) & EPOCH_MASK;
  }

  /** Whether the hash was remembered; it no longer is. */
  take(hash: number): boolean {
    const { cells } = this;
    if (cells.length === 0) return false;
    const fingerprint = fingerprintOf(hash);
    const first = this.bucketOf(hash);
    for (let at = first; at < first + WAYS; at++) {
      const cell = cells[at];
      if ((cell & ~EPOCH_MASK) !== fingerprint) continue;
      cells[at] = 0;
      return ((this.epoch - cell) & EPOCH_MASK) <= EPOCHS_REMEMBERED;
    }
    return false;
  }

  /** Mixed again, because the keys on one node share the top bits that chose their partition. */
  private bucketOf(hash: number): number {
    const fraction = (Math.imul(hash, 0x9e3779b1) >>> 0) / 2 ** 32;
    return ((fraction * (this.cells.length / WAYS)) | 0) * WAYS;
  }
}

/** Never zero, which marks an empty cell. */
function fingerprintOf(hash: number): number {
  return (hash << EPOCH_BITS) | (1 << 31);
}
