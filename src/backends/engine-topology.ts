import { seatOf } from "../membership/layout.js";
import { isDown } from "../membership/roster.js";
import { PARTITION_COUNT } from "../ring/partition.js";
import type { Topology, TopologyMember } from "../model/topology.js";
import type { Engine } from "../replication/engine.js";

/** Changes whenever the topology or the node's readiness does, and is cheap to work out. */
export function topologyFingerprint({ context, router, phase }: Engine): string {
  return `${context.view.digest} ${context.view.roster.revision} ${router.serving} ${phase}`;
}

/** The cluster as clients are shown it: those with a place in the ring, and those waiting for one. */
export function describeTopology(engine: Engine): Topology {
  const { view, options, ownership } = engine.context;
  const { layout, roster } = view;
  const ids = new Set([...(layout?.seats ?? []), ...roster.living(), roster.self].map(({ id }) => id));
  const members = [...ids].sort().map((id): TopologyMember => {
    const record = roster.records.get(id);
    const seat = layout && seatOf(layout, id);
    // Until a new life has been seated, it is not the owner that the table means.
    const unseated = record !== undefined && !isDown(record) && seat?.life !== record.life;
    const phase = record === roster.self ? engine.phase : (record?.phase ?? "joining");
    return {
      id,
      address: record?.clientAddress ?? "",
      peerAddress: record?.address ?? "",
      zone: seat?.zone ?? record?.zone ?? "",
      state: record?.state ?? "dead",
      phase: unseated && phase === "ready" ? "joining" : phase,
      incarnation: record?.incarnation ?? 0,
    };
  });
  const indexes = new Map(members.map(({ id }, index) => [id, index]));
  const partitions = new Array<readonly number[]>(layout ? PARTITION_COUNT : 0);
  for (const { group } of ownership.groups) {
    const owners = group.current.map((id) => indexes.get(id)!);
    for (const partition of group.partitions) partitions[partition] = owners;
  }
  return {
    cluster: options.cluster,
    node: options.nodeId,
    generation: view.generation,
    epoch: layout?.epoch ?? 0,
    replication: options.replication,
    virtualNodes: options.virtualNodes,
    members,
    partitions,
  };
}
