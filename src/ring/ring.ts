/**
 * Consistent hashing (Karger et al., 1997) of partitions, not of keys. Each node has many points on
 * a 32-bit ring; a partition sits at its lowest hash, and belongs to the next distinct nodes. The
 * result depends on the set of nodes alone.
 */
import { PARTITION_COUNT, type KeyHasher } from "./partition.js";

export interface RingNode {
  id: string;
  /** Empty for a node that shares a zone with no other. */
  zone: string;
}

export interface RingPoint {
  hash: number;
  node: RingNode;
}

const HASHES_PER_PARTITION = 2 ** 32 / PARTITION_COUNT;

export function ringPoints(nodes: readonly RingNode[], virtualNodes: number, hasher: KeyHasher): RingPoint[] {
  const points: RingPoint[] = [];
  for (const node of nodes) {
    for (let i = 0; i < virtualNodes; i++) points.push({ hash: hasher(`${node.id}#${i}`), node });
  }
  return points.sort((a, b) => a.hash - b.hash || (a.node.id < b.node.id ? -1 : 1));
}

/** The ids of each partition's owners, in order of preference. Partitions between the same two points share one list. */
export function placePartitions(
  nodes: readonly RingNode[],
  shape: { replication: number; virtualNodes: number },
  hasher: KeyHasher,
): string[][] {
  const points = ringPoints(nodes, shape.virtualNodes, hasher);
  const ownerCount = Math.min(shape.replication, nodes.length);
  const zoneCount = Math.min(ownerCount, new Set(nodes.map(failureDomain)).size);
  const table: string[][] = [];
  let start = 0;
  for (let partition = 0; partition < PARTITION_COUNT; partition++) {
    const previous = start;
    while (start < points.length && points[start].hash < partition * HASHES_PER_PARTITION) start++;
    const isSameArc = partition > 0 && start === previous;
    table.push(isSameArc ? table[partition - 1] : ownersFrom(points, start, ownerCount, zoneCount));
  }
  return table;
}

function failureDomain(node: RingNode): string | RingNode {
  return node.zone === "" ? node : node.zone;
}

/** Takes the first node of each zone, and fills up with those that were passed over for their zone. */
function ownersFrom(points: RingPoint[], start: number, ownerCount: number, zoneCount: number): string[] {
  const chosen: RingNode[] = [];
  const passed: RingNode[] = [];
  for (let i = start; chosen.length < zoneCount || chosen.length + passed.length < ownerCount; i++) {
    const { node } = points[i % points.length];
    if (chosen.includes(node) || passed.includes(node)) continue;
    const zoneTaken = chosen.some((other) => failureDomain(other) === failureDomain(node));
    (zoneTaken ? passed : chosen).push(node);
  }
  return [...chosen, ...passed].slice(0, ownerCount).map((node) => node.id);
}
