import { LEAVES_PER_PARTITION } from "../ring/partition.js";
import type { Store } from "../store/store.js";
import type { MerkleReply, MerkleRequest } from "./messages.js";

/** The digest of some partitions together. */
export function rootOf(store: Store, partitions: readonly number[]): number[] {
  const root = [0, 0];
  for (const partition of partitions) {
    root[0] ^= store.partitionDigests[2 * partition];
    root[1] ^= store.partitionDigests[2 * partition + 1];
  }
  return root;
}

export function serveMerkle(store: Store, shared: readonly number[], request: MerkleRequest): MerkleReply {
  if (request.partitions.length > 0) {
    return { digests: request.partitions.flatMap((partition) => [...store.leafDigests(partition)]) };
  }
  if (rootOf(store, shared).every((half, i) => half === request.root[i])) return { digests: [] };
  return {
    digests: shared.flatMap((p) => [store.partitionDigests[2 * p], store.partitionDigests[2 * p + 1]]),
  };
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
