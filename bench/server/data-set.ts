export interface DataShape {
  keys: number;
  valueBytes: number;
  ttlMs?: number;
}

/** Each client is given the form that is fastest for it. */
export interface Value {
  bytes: Buffer;
  text: string;
}

export const KEY_PREFIX = "key:";
export const KEY_BYTES = 21;
const DISTINCT_VALUES = 251;
const MAX_PREPARED_KEYS = 100_000;
/** A prime, so that turns visit every key once before any twice, in no order that helps a cache. */
const STRIDE = 15_485_863;

export function keyAt(index: number): string {
  return KEY_PREFIX + String(index).padStart(KEY_BYTES - KEY_PREFIX.length, "0");
}

/** Keys and values that any process can derive, so that any reply can be checked. */
export class DataSet {
  private readonly keys: string[] | undefined;
  private readonly values: Value[];

  constructor(readonly shape: DataShape) {
    if (shape.keys <= MAX_PREPARED_KEYS) {
      // Through a Buffer, so that the strings are flat.
      this.keys = Array.from({ length: shape.keys }, (_, i) => Buffer.from(keyAt(i)).toString());
    }
    this.values = Array.from({ length: DISTINCT_VALUES }, (_, i) => {
      const bytes = Buffer.alloc(shape.valueBytes, `value ${i};`);
      return { bytes, text: bytes.toString() };
    });
  }

  indexAt(turn: number): number {
    return ((turn % this.shape.keys) * STRIDE) % this.shape.keys;
  }

  key(index: number): string {
    return this.keys?.[index] ?? keyAt(index);
  }

  /** A key's value differs from one generation to the next. */
  value(index: number, generation: number): Value {
    return this.values[(index + generation) % DISTINCT_VALUES];
  }
}
