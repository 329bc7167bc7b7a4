import { placementOf } from "../membership/layout.js";
import type { Layout } from "../membership/messages.js";
import { assert } from "../model/assert.js";
import { PARTITION_COUNT } from "../ring/partition.js";
import type { Placement, Planner } from "../ring/planner.js";
import { Owners } from "./owners.js";
import { Peer, type PeerParts } from "./peer.js";

/** The layout as this node acts on it: a link to each other seat, and its own duty for each partition. */
export class Ownership {
  readonly peers = new Map<string, Peer>();
  /** Empty until the node has joined a cluster. */
  groups: Owners[] = [];
  /** Partitions in which this node has seen every write that it should vouch for. */
  readonly held = new Uint8Array(PARTITION_COUNT);
  /** Partitions to copy, and partitions to forget. */
  readonly missing = new Set<number>();
  readonly abandoned = new Set<number>();
  /** The partitions that this node owns or is about to. */
  ownedCount = 0;
  private readonly owned = new Uint8Array(PARTITION_COUNT);
  private readonly parts: PeerParts;
  private readonly planner: Planner;
  private placement: Placement | undefined;
  private moveEpoch = 0;
  private unheldCount = 0;

  constructor(parts: PeerParts, planner: Planner) {
    this.parts = parts;
    this.planner = planner;
  }

  /** Only once the node has joined. */
  of(partition: number): Owners {
    return this.groups[this.placement!.groupOf[partition]];
  }

  owns(partition: number): boolean {
    return this.owned[partition] === 1;
  }

  /** Whether it holds every partition that it is a current owner of. */
  holdsAll(): boolean {
    return this.parts.view.seat !== undefined && this.unheldCount === 0;
  }

  isReceiver(): boolean {
    return (
      this.parts.view.seat !== undefined && this.placement!.receivers.has(this.parts.view.options.nodeId)
    );
  }

  /** The partitions of which this node and another are both current owners, in the same order on both. */
  sharedWith(id: string): number[] {
    const shared: number[] = [];
    for (const { group } of this.groups) {
      const { current, partitions } = group;
      if (current.includes(id) && current.includes(this.parts.view.options.nodeId))
        shared.push(...partitions);
    }
    return shared;
  }

  markCopied(partition: number): void {
    const owners = this.of(partition);
    assert(owners.self >= 0, "a node holds only what it owns");
    if (this.held[partition] === 0 && (owners.current & (1 << owners.self)) !== 0) this.unheldCount--;
    this.held[partition] = 1;
    this.missing.delete(partition);
  }

  /**
   * Before a recovery. The lives that are gone may have gone on without this node: if it has lapsed, in
   * any partition, and otherwise in those whose move could have ended without it.
   */
  distrust(lapsed: boolean): void {
    const { nodeId } = this.parts.view.options;
    for (const { group } of this.groups) {
      const { current, next, partitions } = group;
      if (!lapsed && next.includes(nodeId) && next.length <= current.length) continue;
      for (const partition of partitions) this.held[partition] = 0;
    }
  }

  onLayout(layout: Layout): void {
    const { view } = this.parts;
    const others = layout.seats.filter((seat) => seat !== view.seat);
    const gone = [...this.peers.values()].filter(
      (peer) => !others.some((s) => s.id === peer.id && s.life === peer.life),
    );
    for (const peer of gone) {
      this.peers.delete(peer.id);
      // It may be half open, and would then fail the first call to the next life at that address.
      this.parts.transport.disconnect(peer.address, "data");
    }
    for (const seat of others)
      if (!this.peers.has(seat.id)) this.peers.set(seat.id, new Peer(seat, this.parts));

    const lost = new Set(others.filter(({ role }) => role === "lost").map(({ id }) => id));
    this.placement = placementOf(layout, this.planner);
    this.groups = this.placement.groups.map((group) => new Owners(group, view.digest, this.peers, lost));
    this.assignDuties(layout);
    for (const peer of gone) peer.update(undefined);
    this.onMembers();
  }

  onMembers(): void {
    const { layout, roster } = this.parts.view;
    for (const seat of layout?.seats ?? []) {
      this.peers.get(seat.id)?.update(seat.role === "lost" ? undefined : roster.records.get(seat.id));
    }
  }

  close(): void {
    for (const peer of this.peers.values()) peer.update(undefined);
    for (const peer of this.peers.values()) peer.replica.close();
    // A link may be half open, and would then fail the first call of this node's next life.
    for (const { address } of this.peers.values()) this.parts.transport.disconnect(address, "data");
  }

  private assignDuties(layout: Layout): void {
    const { seat, options } = this.parts.view;
    // The founders of a cluster have nothing to copy.
    if (layout.epoch === 1 && seat !== undefined) this.held.fill(1);
    // A copy made for one move is no good for the next: writes in between may have passed this node by.
    const newMove = layout.moveEpoch !== this.moveEpoch;
    if (seat !== undefined) this.moveEpoch = layout.moveEpoch;
    this.ownedCount = this.unheldCount = 0;
    for (const { group, self } of this.groups) {
      const current = self >= 0 && group.current.includes(options.nodeId);
      const receiver = self >= 0 && group.receivers.includes(options.nodeId);
      if (self >= 0) this.ownedCount += group.partitions.length;
      for (const partition of group.partitions) {
        if (self < 0 || (newMove && !current)) this.held[partition] = 0;
        if (self >= 0) this.abandoned.delete(partition);
        else if (this.owned[partition] === 1) this.abandoned.add(partition);
        this.owned[partition] = self >= 0 ? 1 : 0;

        const held = this.held[partition] === 1;
        if (current && !held) this.unheldCount++;
        if (self >= 0 && (!held || (newMove && receiver))) this.missing.add(partition);
        else if (self < 0 || newMove) this.missing.delete(partition);
      }
    }
  }
}
