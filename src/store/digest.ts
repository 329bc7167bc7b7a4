import { LEAVES_PER_PARTITION, leafOf, partitionOf } from "../ring/partition.js";

/**
 * Adds a write to the Merkle digests of its leaf and partition, or takes it out again: a digest is
 * the XOR of its writes' 64 bits, held as two int32. Nodes compare these, so the mix is part of the
 * peer protocol.
 */
export function toggleDigest(
  partitionDigests: Int32Array,
  leafDigests: Int32Array,
  hash: number,
  version: number,
  origin: number,
): void {
  const low = version | 0;
  const high = (version / 2 ** 32) | 0;
  const a = mix(mix(mix(mix(hash ^ 0x243f6a88) ^ low) ^ high) ^ origin);
  const b = mix(mix(mix(mix(origin ^ 0x13198a2e) + high) + low) + (hash | 0));
  const partitionAt = 2 * partitionOf(hash);
  const leafAt = 2 * (leafOf(hash) % LEAVES_PER_PARTITION);
  partitionDigests[partitionAt] ^= a;
  partitionDigests[partitionAt + 1] ^= b;
  leafDigests[leafAt] ^= a;
  leafDigests[leafAt + 1] ^= b;
}

/** A bijection in which every input bit reaches every output bit: MurmurHash3's finaliser. */
function mix(word: number): number {
  word = Math.imul(word ^ (word >>> 16), 0x85ebca6b);
  word = Math.imul(word ^ (word >>> 13), 0xc2b2ae35);
  return word ^ (word >>> 16);
}
