import type { MemberPhase, MemberState } from "../model/topology.js";

/** What gossip says of one node. For one id, the higher incarnation wins, and then the worse state. */
export interface MemberRecord {
  id: string;
  /** A random safe integer that names one run of the node, from empty to empty. */
  life: number;
  incarnation: number;
  state: MemberState;
  phase: MemberPhase;
  /** `host:port` for peers, and for clients. */
  address: string;
  clientAddress: string;
  zone: string;
  /** The `moveEpoch` of the last move whose partitions it has finished copying. */
  copiedMove: number;
  /** For a suspect: who saw the probe fail. */
  accuser: string;
}

/**
 * The ring that serves now has every role but `joining`. The ring that will serve once partitions
 * have moved has `member` and `joining`. A `lost` node's lease has run out: its data counts as gone.
 */
export type SeatRole = "member" | "joining" | "leaving" | "lost";

/** One life's place in the ring. */
export interface Seat {
  id: string;
  life: number;
  /** The life's incarnation when it was seated. Only a higher one can take the seat over. */
  incarnation: number;
  zone: string;
  role: SeatRole;
}

/** Who holds data. Each epoch's layout is agreed by the voters of the one before. */
export interface Layout {
  generation: string;
  epoch: number;
  /** The epoch in which a role last changed. */
  moveEpoch: number;
  replication: number;
  virtualNodes: number;
  /** The size counted for majorities while seeds that were absent at formation have not joined; else 0. */
  expectedSize: number;
  /** In order of id. */
  seats: Seat[];
}

/**
 * - `ping` is answered by `ack`; `probe` asks for a ping of `subjects[0]`, and gets `ack` or `nack`.
 * - `news` has no answer. `sync` exchanges everything, and is answered by `sync`.
 * - `prepare` and `accept` are the phases of Paxos, answered by `ack` or `nack`.
 */
export type GossipKind = "ping" | "probe" | "ack" | "nack" | "news" | "sync" | "prepare" | "accept";

export interface Gossip {
  kind: GossipKind;
  sender: MemberRecord;
  members: MemberRecord[];
  /** The sender's layout, in a `sync` and whenever the receiver is thought to be behind. */
  layout: Layout | undefined;
  /** For `probe`, whom to ping. For `prepare`, the members that the proposal declares lost. */
  subjects: string[];
  /** In the `ack` of a ping: the sender will not help to remove the receiver for a lease's time. */
  granted: boolean;
  /** For `prepare` and `accept`, the ballot. In an `ack`, that of `proposal`; in a `nack`, the highest seen. */
  ballot: number;
  /** For `accept`, the next layout. In the answer to a `prepare`, the one accepted earlier. */
  proposal: Layout | undefined;
  /** In a `sync`: how many other members the sender serves with. It decides between two generations. */
  strength: number;
  /** In an answer: the sender has a seat, and may have been removed from it without knowing. */
  lapsed: boolean;
}
