/** V8 copies a substring that is shorter than this. A longer one is a view, which keeps the whole string alive. */
const MIN_SLICE_LENGTH = 13;
/** A string costs one unit, and another for each KiB. A unit takes under a microsecond. */
const CHARACTERS_A_UNIT = 1_024;
const MAX_UNITS_A_MS = 50;
/** The pace of writes is judged after so many. */
const ROUND_UNITS = 1_000;

/**
 * Frees keys and values from the larger strings that they may have been cut from, which `maxBytes` cannot
 * count. Nothing tells a slice from any other string, and treating all of them doubled the time of a write.
 * So it stands aside while writes come fast. A program that cuts its strings from large ones spends its time
 * on making those, and is slower than that.
 */
export class SliceCutter {
  private units = 0;
  private roundStartMs = performance.now();
  private isHurried = false;

  /** In place, so that the caller's string stays the stored one, which `===` recognises at once. */
  freeKey(key: string): void {
    // V8 gives a property's name characters of its own, and points the string that it was given at them.
    if (this.spendOn(key)) (Object.create(null) as Record<string, boolean>)[key] = true;
  }

  /** By a copy: V8 hashes long names by their length alone, so many such names would be slow to add. */
  freeValue<Text extends string>(value: Text): Text {
    // Slicing first joins the two parts into a new string.
    return this.spendOn(value) ? (` ${value}`.slice(1) as Text) : value;
  }

  private spendOn({ length }: string): boolean {
    if (length < MIN_SLICE_LENGTH) return false;
    if (this.units >= ROUND_UNITS) this.startRound();
    this.units += 1 + Math.floor(length / CHARACTERS_A_UNIT);
    return !this.isHurried;
  }

  private startRound(): void {
    const nowMs = performance.now();
    this.isHurried = this.units > MAX_UNITS_A_MS * (nowMs - this.roundStartMs);
    this.roundStartMs = nowMs;
    this.units = 0;
  }
}
