import { LEAVES_PER_PARTITION, PARTITION_COUNT, partitionOfLeaf } from "../ring/partition.js";
import { RecentEvictions } from "./recent-evictions.js";

/** For each Merkle leaf, the highest version that this node has dropped from it. */
export class Floors {
  /** The copies that may come back from under their floor. */
  readonly evictions = new RecentEvictions();
  /** What holds for every leaf of a partition. Both tables are made on first use. */
  private bases: Float64Array | undefined;
  private leaves: (Float64Array | undefined)[] | undefined;

  ofLeaf(leaf: number): number {
    const partition = partitionOfLeaf(leaf);
    const own = this.leaves?.[partition]?.[leaf % LEAVES_PER_PARTITION] ?? 0;
    return Math.max(own, this.bases?.[partition] ?? 0);
  }

  /** Empty when all are 0, and one number when all are equal, as after a clear. */
  ofPartition(partition: number): number[] {
    const base = this.bases?.[partition] ?? 0;
    const leaves = this.leaves?.[partition];
    if (leaves === undefined) return base === 0 ? [] : [base];
    const floors: number[] = [];
    for (let i = 0; i < LEAVES_PER_PARTITION; i++) floors.push(Math.max(base, leaves[i]));
    return floors.every((floor) => floor === floors[0]) ? [floors[0]] : floors;
  }

  raiseLeaf(leaf: number, version: number): void {
    if (version <= this.ofLeaf(leaf)) return;
    this.leaves ??= new Array<Float64Array | undefined>(PARTITION_COUNT);
    const leaves = (this.leaves[partitionOfLeaf(leaf)] ??= new Float64Array(LEAVES_PER_PARTITION));
    leaves[leaf % LEAVES_PER_PARTITION] = version;
  }

  raisePartition(partition: number, version: number): void {
    if (version <= (this.bases?.[partition] ?? 0)) return;
    this.bases ??= new Float64Array(PARTITION_COUNT);
    this.bases[partition] = version;
  }

  forget(partition: number): void {
    if (this.bases !== undefined) this.bases[partition] = 0;
    if (this.leaves !== undefined) this.leaves[partition] = undefined;
  }
}
