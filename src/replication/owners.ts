import type { Consistency } from "../model/operation.js";
import { blockingOf, majorityOf, type OwnerGroup } from "../ring/planner.js";
import type { Peer } from "./peer.js";

/** A set of a partition's owners: bit `i` stands for the owner at index `i`. */
export type Mask = number;

export function sizeOf(mask: Mask): number {
  let size = 0;
  for (let rest = mask; rest !== 0; rest &= rest - 1) size++;
  return size;
}

/** The owners that some partitions have in one view, and what counts as a quorum of them. */
export class Owners {
  readonly group: OwnerGroup;
  /** The digest of the layout that this was made from. */
  readonly view: number;
  /** Current owners in order of preference, then pending ones. This node is `undefined`. */
  readonly peers: (Peer | undefined)[];
  /** This node's index, or -1. */
  readonly self: number;
  /**
   * The other owners' indexes, going round by id from this node. So it turns to the same peer first for
   * as many keys as it can, which makes for fewer and fuller messages, and no peer is first for all.
   */
  readonly turnTo: number[];
  readonly current: Mask;
  readonly next: Mask;
  /** Owners that the cluster has given up. */
  readonly lost: Mask;
  /** Whether this node is the only owner. */
  readonly alone: boolean;
  private readonly currentMajority: number;
  private readonly nextMajority: number;

  constructor(group: OwnerGroup, view: number, peers: ReadonlyMap<string, Peer>, lost: ReadonlySet<string>) {
    const ids = [...new Set([...group.current, ...group.next])];
    const maskOf = (has: (id: string) => boolean): Mask =>
      ids.reduce((mask, id, i) => (has(id) ? mask | (1 << i) : mask), 0);
    this.group = group;
    this.view = view;
    this.peers = ids.map((id) => peers.get(id));
    this.self = this.peers.indexOf(undefined);
    const place = (id: string): string => (id > ids[this.self] ? "0" : "1") + id;
    this.turnTo = [...ids.keys()]
      .filter((i) => i !== this.self)
      .sort((a, b) => (place(ids[a]) < place(ids[b]) ? -1 : 1));
    this.current = maskOf((id) => group.current.includes(id));
    this.next = maskOf((id) => group.next.includes(id));
    this.lost = maskOf((id) => lost.has(id));
    this.alone = ids.length === 1 && this.self === 0;
    this.currentMajority = majorityOf(group.current.length);
    this.nextMajority = majorityOf(group.next.length);
  }

  /**
   * `holders` have copied the partition; `present` also has those still copying. While a partition
   * moves, a quorum needs a majority of the old owners and one of the new, so that it overlaps every
   * quorum before and after the move.
   */
  isQuorum(holders: Mask, present: Mask, consistency: Consistency): boolean {
    const counted = holders & this.current;
    if (consistency === "one") return counted !== 0;
    const enough = consistency === "all" ? counted === this.current : sizeOf(counted) >= this.currentMajority;
    return enough && sizeOf(present & this.next) >= this.nextMajority;
  }

  isMajority(mask: Mask): boolean {
    return sizeOf(mask & this.current) >= this.currentMajority;
  }

  /** How many current owners it takes to include one of every majority. */
  get witnesses(): number {
    return blockingOf(this.group.current.length);
  }

  where(test: (peer: Peer | undefined) => boolean): Mask {
    let mask = 0;
    for (let i = 0; i < this.peers.length; i++) if (test(this.peers[i])) mask |= 1 << i;
    return mask;
  }

  canReach(consistency: Consistency): boolean {
    const reachable = this.where(isReachable);
    return this.isQuorum(reachable, reachable, consistency);
  }

  /** Whether it could, if the owners that have only fallen silent were to answer again. */
  mayReach(consistency: Consistency): boolean {
    const hopeful = this.where((peer) => isReachable(peer) || peer!.mayBePaused);
    return this.isQuorum(hopeful, hopeful, consistency);
  }

  /** Whom to forward to: the first owner that serves. `undefined` when that is this node, or nobody. */
  primary(selfServing: boolean): Peer | undefined {
    const count = this.group.current.length;
    for (let i = 0; i < count; i++) {
      const peer = this.peers[i];
      if (peer === undefined ? selfServing : peer.usable && peer.serving && !peer.stalled) return peer;
    }
    return undefined;
  }
}

function isReachable(peer: Peer | undefined): boolean {
  return peer === undefined || peer.usable;
}
