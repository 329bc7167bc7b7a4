/** `left` is a member that said goodbye. Like a `dead` one, it keeps its place until it is removed. */
export type MemberState = "alive" | "suspect" | "dead" | "left";

/** What a member says of itself. Only a `ready` one should be sent requests. */
export type MemberPhase = "joining" | "ready" | "leaving" | "draining";

export interface TopologyMember {
  id: string;
  /** `host:port` for clients. */
  address: string;
  /** `host:port` for peers; empty on backends that have none. */
  peerAddress: string;
  zone: string;
  state: MemberState;
  phase: MemberPhase;
  incarnation: number;
}

export interface Topology {
  cluster: string;
  /** The node that describes it. */
  node: string;
  /** Names one formation of the cluster. Epochs compare only within it. */
  generation: string;
  /** Rises whenever the partition table may have changed. */
  epoch: number;
  replication: number;
  virtualNodes: number;
  members: TopologyMember[];
  /**
   * For each partition, its owners as indexes into `members`, in order of preference. Empty when
   * keys have no owners (the Redis backends) or the node has not joined yet.
   */
  partitions: (readonly number[])[];
}

/** Whether requests should be routed to a member. A suspect has not been shown to be down. */
export function isServing(member: Pick<TopologyMember, "state" | "phase">): boolean {
  return (
    (member.state === "alive" || member.state === "suspect") &&
    (member.phase === "ready" || member.phase === "leaving")
  );
}
