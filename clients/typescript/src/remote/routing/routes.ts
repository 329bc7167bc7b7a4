import { isServing, type Topology } from "../../../../../src/model/topology.js";
import { PARTITION_COUNT } from "../../../../../src/ring/partition.js";
import type { Connection } from "./connection.js";
import type { Link } from "./link.js";

/**
 * Where each partition's calls go, for one topology and one state of the links. Members are matched
 * to connections by the id that the node gave, not by address. So an endpoint that is a forwarded
 * port still counts as its owner, and a stranger at an advertised address is sent nothing.
 */
export class Routes {
  /** One connection for each usable node: the serving ones first. */
  readonly all: readonly Connection[];
  /** The connections to serving nodes, or failing those, all. */
  readonly preferred: readonly Connection[];
  /** By index in `members`; only for those that are serving. */
  private readonly toMember: readonly (Connection | undefined)[];
  private readonly partitions: Topology["partitions"];
  /** Filled on use. The partition table is thousands of small arrays, and reading one is a cache miss. */
  private firstChoices: (Connection | undefined)[] | undefined = undefined;

  constructor(topology: Topology | undefined, links: Iterable<Link>) {
    const members = topology?.members ?? [];
    const memberById = new Map(members.map((member) => [member.id, member]));
    const byNode = new Map<string, Connection>();
    for (const { connection, isEndpoint } of links) {
      if (connection === undefined || byNode.has(connection.node)) continue;
      if (isEndpoint || memberById.has(connection.node)) byNode.set(connection.node, connection);
    }

    this.partitions = topology?.partitions ?? [];
    // Where keys have no owners, each node knows only of itself, and any of them will do.
    const serves = ({ node }: Connection): boolean => {
      const member = memberById.get(node);
      return member === undefined ? this.partitions.length === 0 : isServing(member);
    };
    const usable = [...byNode.values()];
    const serving = usable.filter(serves);
    this.all = [...serving, ...usable.filter((connection) => !serves(connection))];
    this.preferred = serving.length > 0 ? serving : this.all;
    this.toMember = members.map((member) => (isServing(member) ? byNode.get(member.id) : undefined));
  }

  /** The partition's first usable owner, or else a node that will forward. Each refusal moves one node on. */
  choose(partition: number, refusals: number): Connection | undefined {
    if (this.all.length === 0) return undefined;
    if (refusals > 0) return this.find(partition, refusals);
    return ((this.firstChoices ??= new Array<Connection>(PARTITION_COUNT))[partition] ??= this.find(
      partition,
      0,
    ));
  }

  private find(partition: number, refusals: number): Connection {
    const owners = partition < this.partitions.length ? this.partitions[partition] : [];
    if (refusals === 0) {
      for (const owner of owners) {
        const connection = this.toMember[owner];
        if (connection !== undefined) return connection;
      }
    }
    const forwarder = this.preferred[partition % this.preferred.length];
    if (refusals === 0) return forwarder;
    const reachable = owners.flatMap((owner) => this.toMember[owner] ?? []);
    const order = [...new Set([...reachable, forwarder, ...this.all])];
    return order[refusals % order.length];
  }
}
