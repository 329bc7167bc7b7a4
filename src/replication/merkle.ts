import { LEAVES_PER_PARTITION } from "../ring/partition.js";
import type { Store } from "../store/store.js";
import type { MerkleReply, MerkleRequest } from "./messages.js";

/** The digest of some partitions together. */
export function rootOf({ partitionDigests }: Store, partitions: readonly number[]): number[] {
  let high = 0;
  let low = 0;
  for (let i = 0; i < partitions.length; i++) {
    high ^= partitionDigests[2 * partitions[i]];
    low ^= partitionDigests[2 * partitions[i] + 1];
  }
  return [high, low];
}

export function serveMerkle(store: Store, shared: readonly number[], request: MerkleRequest): MerkleReply {
  const digests: number[] = [];
  if (request.partitions.length > 0) {
    for (const partition of request.partitions) digests.push(...store.leafDigests(partition));
  } else if (rootOf(store, shared).some((half, i) => half !== request.root[i])) {
    for (const p of shared) digests.push(store.partitionDigests[2 * p], store.partitionDigests[2 * p + 1]);
  }
  return { digests };
}

/**
 * How two digests differ, in 32 bits. Digests are XORs, so this depends only on the entries that
 * one side has and the other lacks: writes that reach both leave it as it is.
 */
export function difference(ours: ArrayLike<number>, i: number, theirs: ArrayLike<number>, j: number): number {
  const high = ours[2 * i] ^ theirs[2 * j];
  const low = ours[2 * i + 1] ^ theirs[2 * j + 1];
  return high ^ ((low << 13) | (low >>> 19));
}

/** The difference of each leaf of a partition, whose digests are the `nth` in a reply. */
export function leafDifferences(store: Store, partition: number, theirs: number[], nth: number): Int32Array {
  const ours = store.leafDigests(partition);
  const offset = nth * LEAVES_PER_PARTITION;
  return Int32Array.from({ length: LEAVES_PER_PARTITION }, (_, i) => difference(ours, i, theirs, offset + i));
}
