export interface Seed {
  /** Empty when any node at the address will do. */
  id: string;
  /** `host:port`. The host may be a name with many addresses. */
  address: string;
}

export interface MembershipOptions {
  nodeId: string;
  cluster: string;
  /** Empty for none. */
  zone: string;
  /** `host:port` at which peers, and clients, reach this node. */
  peerAddress: string;
  clientAddress: string;
  seeds: Seed[];
  /** 0 is a majority of the seeds. */
  bootstrapExpect: number;
  /** At most MAX_REPLICATION. */
  replication: number;
  virtualNodes: number;
  heartbeatMs: number;
  indirectProbes: number;
  gossipIntervalMs: number;
  removeAfterMs: number;
}

/** What an operator should hear about a replication factor that is allowed, if anything. */
export function replicationWarning(replication: number): string | undefined {
  if (replication !== 2) return undefined;
  return "with replication 2 a quorum is both owners, so a node that is down fails every key that it owns; use 3";
}

/** Old and new owners of a partition must fit in one 31-bit mask. */
export const MAX_REPLICATION = 15;
