/** V8 copies a substring that is shorter than this. A longer one is a view, which keeps the whole string alive. */
const MIN_SLICE_LENGTH = 13;
/** A string costs one unit, and another for each KiB. A unit takes under a microsecond. */
const UNITS_A_SECOND = 10_000;
const CHARACTERS_A_UNIT = 1_024;
/** While the budget is spent, the clock is read once in so many calls. */
const CALLS_A_LOOK = 64;

/**
 * Frees keys and values from the larger strings that they may have been cut from, which `maxBytes` cannot
 * count. Nothing tells a slice from any other string, and treating all of them doubled the time of a write.
 * So there is a budget, of about a hundredth of a core. A program that cuts its strings from large ones
 * spends its time on making those, and stays within it.
 */
export class SliceCutter {
  private units = UNITS_A_SECOND;
  private refilledAtMs = 0;
  private callsUntilLook = 0;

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
    if (length < MIN_SLICE_LENGTH || (this.units <= 0 && !this.refill())) return false;
    this.units -= 1 + Math.floor(length / CHARACTERS_A_UNIT);
    return true;
  }

  private refill(): boolean {
    if (this.callsUntilLook-- > 0) return false;
    const nowMs = performance.now();
    const isDue = nowMs >= this.refilledAtMs + 1_000;
    this.callsUntilLook = isDue ? 0 : CALLS_A_LOOK;
    if (!isDue) return false;
    this.refilledAtMs = nowMs;
    this.units = UNITS_A_SECOND;
    return true;
  }
}
