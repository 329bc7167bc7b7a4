import xxhash from "xxhash-wasm";

export const PARTITION_COUNT = 4096;
export const LEAVES_PER_PARTITION = 64;
export const LEAF_COUNT = PARTITION_COUNT * LEAVES_PER_PARTITION;

/** XXH32, seed 0, of the UTF-8 bytes, as an unsigned integer. */
export type KeyHasher = (key: string) => number;

let loading: Promise<KeyHasher> | undefined;

/** Compiles the WebAssembly on first use. */
export function loadKeyHasher(): Promise<KeyHasher> {
  loading ??= xxhash().then((api) => (key) => api.h32(key, 0));
  return loading;
}

/** The top 12 bits of a key's hash. */
export function partitionOf(hash: number): number {
  return hash >>> 20;
}

/** The top 18 bits of a key's hash, so a partition's leaves are consecutive. */
export function leafOf(hash: number): number {
  return hash >>> 14;
}

export function firstLeafOf(partition: number): number {
  return partition * LEAVES_PER_PARTITION;
}

export function partitionOfLeaf(leaf: number): number {
  return leaf >>> 6;
}

export function firstHashOf(leaf: number): number {
  return (leaf << 14) >>> 0;
}
