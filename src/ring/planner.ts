import { PARTITION_COUNT, type KeyHasher } from "./partition.js";
import { placePartitions, type RingNode } from "./ring.js";

export interface RingShape {
  replication: number;
  virtualNodes: number;
}

/** The owners that some partitions have now, and will have once they have moved. */
export interface OwnerGroup {
  current: readonly string[];
  next: readonly string[];
  /** Those of `next` that must copy these partitions before the move can end. */
  receivers: readonly string[];
  partitions: number[];
}

export interface Placement {
  groups: readonly OwnerGroup[];
  /** For each partition, an index into `groups`. */
  groupOf: Uint16Array;
  /** Every node that is a receiver in some group. */
  receivers: ReadonlySet<string>;
}

export function majorityOf(count: number): number {
  return (count >> 1) + 1;
}

/** How many it takes to include one of every majority. */
export function blockingOf(count: number): number {
  return count - majorityOf(count) + 1;
}

/** Works out placements, and remembers the latest few. */
export class Planner {
  private readonly hasher: KeyHasher;
  private readonly limit: number;
  private readonly known = new Map<string, Placement>();

  constructor(hasher: KeyHasher, limit = 2) {
    this.hasher = hasher;
    this.limit = limit;
  }

  plan(current: readonly RingNode[], next: readonly RingNode[], shape: RingShape): Placement {
    const [from, to] = [current, next].map((nodes) => JSON.stringify(nodes.map((n) => [n.id, n.zone])));
    const name = `${shape.replication} ${shape.virtualNodes} ${from} ${to}`;
    let placement = this.known.get(name);
    if (placement === undefined) {
      const before = placePartitions(current, shape, this.hasher);
      placement = groupOwners(before, from === to ? before : placePartitions(next, shape, this.hasher));
    }
    this.known.delete(name);
    this.known.set(name, placement);
    if (this.known.size > this.limit) this.known.delete(this.known.keys().next().value!);
    return placement;
  }
}

function groupOwners(before: string[][], after: string[][]): Placement {
  const groups: OwnerGroup[] = [];
  const indexes = new Map<string, number>();
  const groupOf = new Uint16Array(PARTITION_COUNT);
  let name = "";
  for (let partition = 0; partition < PARTITION_COUNT; partition++) {
    const [current, next] = [before[partition], after[partition]];
    const isSameArc = partition > 0 && current === before[partition - 1] && next === after[partition - 1];
    if (!isSameArc) name = JSON.stringify([current, next]);
    let index = indexes.get(name);
    if (index === undefined) {
      index = groups.push({ current, next, receivers: receiversOf(current, next), partitions: [] }) - 1;
      indexes.set(name, index);
    }
    groups[index].partitions.push(partition);
    groupOf[partition] = index;
  }
  return { groups, groupOf, receivers: new Set(groups.flatMap((group) => group.receivers)) };
}

/**
 * Newcomers must copy. So must those who stay if the owners get fewer: one that has missed a write,
 * or has just restarted, could otherwise be left with too few others to learn it from.
 */
function receiversOf(current: readonly string[], next: readonly string[]): readonly string[] {
  return next.length < current.length ? next : next.filter((id) => !current.includes(id));
}
