import type { Log } from "../model/environment.js";
import type { Scope } from "../model/scope.js";
import type { KeyHasher } from "../ring/partition.js";
import { ClusterClock } from "./clock.js";
import { PROTOCOL_VERSION, type Header, type Refusal } from "./envelope.js";
import { describeLayout, seatOf } from "./layout.js";
import type { Layout, Seat } from "./messages.js";
import type { MembershipOptions } from "./options.js";
import type { Roster } from "./roster.js";

/** One life's picture of the cluster, which its parts share, and the headers that follow from it. */
export class View {
  readonly options: MembershipOptions;
  readonly env: Scope;
  readonly log: Log;
  readonly roster: Roster;
  readonly clock: ClusterClock;
  /** `undefined` until this life has joined a cluster. */
  layout: Layout | undefined;
  digest = 0;
  /** This life's place in the layout. */
  seat: Seat | undefined;
  private readonly hasher: KeyHasher;

  constructor(parts: Pick<View, "options" | "env" | "log" | "roster">, hasher: KeyHasher) {
    this.options = parts.options;
    this.env = parts.env;
    this.log = parts.log;
    this.roster = parts.roster;
    this.clock = new ClusterClock(parts.env);
    this.hasher = hasher;
  }

  get generation(): string {
    return this.layout?.generation ?? "";
  }

  digestOf(layout: Layout): number {
    return this.hasher(describeLayout(layout));
  }

  /** The seat that a layout gives to this life, unless it has declared it lost. */
  seatIn(layout: Layout): Seat | undefined {
    const seat = seatOf(layout, this.options.nodeId);
    return seat?.life === this.roster.self.life && seat.role !== "lost" ? seat : undefined;
  }

  setLayout(layout: Layout): void {
    this.layout = layout;
    this.digest = this.digestOf(layout);
    this.seat = this.seatIn(layout);
  }

  /**
   * Positive when the other layout supersedes ours. Equal epochs differ only after a majority was
   * lost while a decision was spreading; the digest then picks the side that carries on.
   */
  compare(other: { epoch: number; view: number }): number {
    return other.epoch - (this.layout?.epoch ?? 0) || other.view - this.digest;
  }

  header(to: string, call: number, refusal?: Refusal): Header {
    return {
      protocol: PROTOCOL_VERSION,
      cluster: this.options.cluster,
      generation: this.generation,
      from: this.options.nodeId,
      to,
      epoch: this.layout?.epoch ?? 0,
      view: this.digest,
      clock: this.clock.reading(),
      call,
      refusal,
    };
  }

  /** Whether a message was meant for this node, of whatever generation. */
  isAddressedHere(header: Header): boolean {
    return (
      header.cluster === this.options.cluster &&
      (header.to === "" || header.to === this.options.nodeId) &&
      Math.abs(header.protocol - PROTOCOL_VERSION) <= 1
    );
  }

  /** Whether a message comes from this very cluster. Nothing else may move our clock or data. */
  isFromPeer(header: Header): boolean {
    return this.isAddressedHere(header) && header.generation === this.layout?.generation;
  }
}
