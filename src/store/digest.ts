import { LEAF_COUNT, LEAVES_PER_PARTITION, leafOf, partitionOf } from "../ring/partition.js";

/**
 * The Merkle digests of leaves and partitions: each is the XOR of its writes' 64 bits, held as two
 * int32. Nodes compare these, so the mix is part of the peer protocol.
 */
export class Digests {
  /** Made at the first write. */
  private leaves: Int32Array | undefined = undefined;

  constructor(private readonly partitions: Int32Array) {}

  get reservedBytes(): number {
    return this.leaves?.byteLength ?? 0;
  }

  /** Adds a write, or takes it out again. */
  toggle(hash: number, version: number, origin: number): void {
    const low = version | 0;
    const high = (version / 2 ** 32) | 0;
    const a = mix(mix(mix(mix(hash ^ 0x243f6a88) ^ low) ^ high) ^ origin);
    const b = mix(mix(mix(mix(origin ^ 0x13198a2e) + high) + low) + (hash | 0));
    const leaves = (this.leaves ??= new Int32Array(2 * LEAF_COUNT));
    const partitionAt = 2 * partitionOf(hash);
    const leafAt = 2 * leafOf(hash);
    this.partitions[partitionAt] ^= a;
    this.partitions[partitionAt + 1] ^= b;
    leaves[leafAt] ^= a;
    leaves[leafAt + 1] ^= b;
  }

  /** Reads what `toggle` would change. */
  peek(hash: number): number {
    return this.leaves === undefined
      ? 0
      : this.leaves[2 * leafOf(hash)] ^ this.partitions[2 * partitionOf(hash)];
  }

  /** A copy. */
  ofLeaves(partition: number): Int32Array {
    const length = 2 * LEAVES_PER_PARTITION;
    return this.leaves?.slice(partition * length, (partition + 1) * length) ?? new Int32Array(length);
  }
}

/** A bijection in which every input bit reaches every output bit: MurmurHash3's finaliser. */
function mix(word: number): number {
  word = Math.imul(word ^ (word >>> 16), 0x85ebca6b);
  word = Math.imul(word ^ (word >>> 13), 0xc2b2ae35);
  return word ^ (word >>> 16);
}
