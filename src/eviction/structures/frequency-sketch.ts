const ROW_SEEDS = [0x9e3779b1, 0x85ebca6b, 0xc2b2ae35, 0x27d4eb2f];
const MAX_COUNT = 15;
const WORDS_PER_KEY = 2;
/** Every counter halves once in this many additions for each key that the sketch has room for. */
const HALF_LIFE = 10;

/**
 * A count-min sketch of four-bit counters, eight to a word (Cormode and Muthukrishnan, 2005). A hand
 * halves one word at a time, so that counts age without a pause.
 */
export class FrequencySketch {
  private words = new Int32Array(16);
  private additions = 0;
  private hand = 0;

  /** Starts afresh when it has to grow, as a hash cannot be recovered from its counters. */
  makeRoomFor(keys: number): void {
    if (keys * WORDS_PER_KEY <= this.words.length) return;
    this.words = new Int32Array(Math.ceil(keys * WORDS_PER_KEY * 1.5));
  }

  add(hash: number): void {
    const { words } = this;
    for (let row = 0; row < ROW_SEEDS.length; row++) {
      const counter = this.counterOf(hash, row);
      if (this.read(counter) < MAX_COUNT) words[counter >>> 3] += 1 << ((counter & 7) * 4);
    }
    if (++this.additions < HALF_LIFE / WORDS_PER_KEY) return;
    this.additions = 0;
    this.hand = (this.hand + 1) % words.length;
    words[this.hand] = (words[this.hand] >>> 1) & 0x77777777;
  }

  estimate(hash: number): number {
    let least = MAX_COUNT;
    for (let row = 0; row < ROW_SEEDS.length; row++) {
      least = Math.min(least, this.read(this.counterOf(hash, row)));
    }
    return least;
  }

  private read(counter: number): number {
    return (this.words[counter >>> 3] >>> ((counter & 7) * 4)) & MAX_COUNT;
  }

  private counterOf(hash: number, row: number): number {
    const fraction = (Math.imul(hash, ROW_SEEDS[row]) >>> 0) / 2 ** 32;
    return (fraction * this.words.length * 8) >>> 0;
  }
}
