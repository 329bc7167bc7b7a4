const WAYS = 4;
const CELLS_PER_GHOST = 1.5;
/** A large table is given up when it is this many times too large. */
const MAX_EXCESS = 8;
const KEPT_CELLS = 65_536;
const EPOCH_BITS = 10;
const EPOCH_MASK = (1 << EPOCH_BITS) - 1;
const EPOCHS_REMEMBERED = 128;
const NOTE_BITS = 10;
const NOTE_MASK = (1 << NOTE_BITS) - 1;
const FINGERPRINT_SHIFT = EPOCH_BITS + NOTE_BITS;
export const NO_GHOST = -1;
const EMPTY = new Int32Array(0);

/**
 * Remembers, approximately, the hashes of the last `span` entries that were evicted, and their order.
 *
 * A cell is a fingerprint, a note of ten bits for the policy and the epoch in which it was written, four bytes in all.
 * Nothing is ever swept: a cell stops counting when its epoch is too old, and a full bucket gives up its
 * oldest. The table is made at the first eviction, when the span is known, and starts afresh if that
 * changes much.
 */
export class GhostTable {
  private cells = EMPTY;
  private bucketCount = 0;
  private epoch = 0;
  private ghostsPerEpoch = 1;
  private addedInEpoch = 0;

  add(hash: number, span: number, note = 0): void {
    const { length } = this.cells;
    if (span >= length || (length > KEPT_CELLS && length > span * CELLS_PER_GHOST * MAX_EXCESS)) {
      this.bucketCount = Math.ceil((span * CELLS_PER_GHOST) / WAYS) + 1;
      this.cells = new Int32Array(this.bucketCount * WAYS);
    }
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
    cells[chosen] = (fingerprintOf(hash) << FINGERPRINT_SHIFT) | (note << EPOCH_BITS) | epoch;

    if (++this.addedInEpoch < this.ghostsPerEpoch) return;
    this.addedInEpoch = 0;
    this.ghostsPerEpoch = Math.ceil(span / EPOCHS_REMEMBERED);
    this.epoch = (epoch + 1) & EPOCH_MASK;
  }

  /** The hash's ghost, which is good until the next `add`; or NO_GHOST. */
  find(hash: number): number {
    if (this.bucketCount === 0) return NO_GHOST;
    const { cells } = this;
    const fingerprint = fingerprintOf(hash);
    const first = this.bucketOf(hash);
    for (let at = first; at < first + WAYS; at++) {
      if (cells[at] >>> FINGERPRINT_SHIFT === fingerprint) return at;
    }
    return NO_GHOST;
  }

  noteOf(ghost: number): number {
    return (this.cells[ghost] >>> EPOCH_BITS) & NOTE_MASK;
  }

  addToNote(ghost: number, flags: number): void {
    this.cells[ghost] |= flags << EPOCH_BITS;
  }

  /**
   * Forgets what `find` gave, and returns its depth: how many evictions ago it was added, rounded up to a
   * whole epoch. Infinity if it was not among the last `span`.
   */
  take(ghost: number, span: number): number {
    if (ghost === NO_GHOST) return Infinity;
    const depth = ((this.epoch - this.cells[ghost]) & EPOCH_MASK) * this.ghostsPerEpoch + this.addedInEpoch;
    this.cells[ghost] = 0;
    return depth <= Math.ceil(span) ? depth : Infinity;
  }

  /** Mixed again, because the keys on one node share the top bits that chose their partition. */
  private bucketOf(hash: number): number {
    const fraction = (Math.imul(hash, 0x9e3779b1) >>> 0) * 2 ** -32;
    return ((fraction * this.bucketCount) | 0) * WAYS;
  }
}

/** Never zero, which marks an empty cell. */
function fingerprintOf(hash: number): number {
  return hash & (-1 >>> FINGERPRINT_SHIFT) || 1;
}
