import type { Stamp } from "./entry.js";

const HASH_SHIFT = 16;
const PLACES = 2 ** (32 - HASH_SHIFT);
const PLACE_BYTES = 16;
const HASH_AT = 8;
const ORIGIN_AT = 12;

/**
 * The writes that this node has lately evicted, and whose keys it has heard nothing of since.
 *
 * A floor cannot say what was dropped, so it shuts out the very copy that raised it. A key that one
 * owner evicted young would then stay on a bare majority, however hot it became. A write that is noted
 * here may come back, since taking it again leaves the node as if it had never let go.
 *
 * Each note has one place, by the top bits of its hash, and gives way to the next. Losing one is safe.
 */
export class RecentEvictions {
  /** 1 MiB, made at the first eviction. A place is empty when its version is 0. */
  private notes: DataView | undefined = undefined;

  add(hash: number, version: number, origin: number): void {
    const notes = (this.notes ??= new DataView(new ArrayBuffer(PLACES * PLACE_BYTES)));
    const at = offsetOf(hash);
    notes.setFloat64(at, version, true);
    notes.setUint32(at + HASH_AT, hash, true);
    notes.setUint32(at + ORIGIN_AT, origin, true);
  }

  /** A stamp belongs to one write, so it also tells apart the keys that share a hash. */
  stampOf(hash: number): Stamp | undefined {
    const { notes } = this;
    const at = offsetOf(hash);
    if (notes?.getUint32(at + HASH_AT, true) !== hash) return undefined;
    const version = notes.getFloat64(at, true);
    return version === 0 ? undefined : { version, origin: notes.getUint32(at + ORIGIN_AT, true) };
  }

  delete(hash: number): void {
    const at = offsetOf(hash);
    if (this.notes?.getUint32(at + HASH_AT, true) === hash) this.notes.setFloat64(at, 0, true);
  }

  /** Both ends are included, and a few neighbours may go too. */
  deleteRange(firstHash: number, lastHash: number): void {
    if (this.notes === undefined) return;
    for (let at = offsetOf(firstHash); at <= offsetOf(lastHash); at += PLACE_BYTES)
      this.notes.setFloat64(at, 0, true);
  }
}

function offsetOf(hash: number): number {
  return (hash >>> HASH_SHIFT) * PLACE_BYTES;
}
