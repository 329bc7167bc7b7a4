type Column = Uint8Array | Uint16Array | Int32Array | Float32Array | Float64Array;

/** Up to 64 bytes, V8 keeps a typed array on its own heap, where it is cheap to make. */
export const INITIAL_SLOTS = 8;

/**
 * The column itself if it has `length` cells, or else a copy at least twice as long. Zero must mean
 * "unused" in every column: pages that nobody has written to cost no memory.
 */
export function withRoom<T extends Column>(column: T, length: number): T {
  if (length <= column.length) return column;
  const Kind = column.constructor as new (length: number) => T;
  const grown = new Kind(Math.max(length, column.length * 2));
  grown.set(column);
  return grown;
}
