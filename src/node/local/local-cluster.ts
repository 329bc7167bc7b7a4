import { LocalNode } from "./local-node.js";
import type { Flags, ProcessOptions } from "./node-process.js";

/** The same for every node, or by its index from 0. */
type PerNode<T extends object> = T | ((index: number) => T);

/** Real processes on loopback, named n1, n2 and so on: for `hypercache dev`, tests and benchmarks. */
export class LocalCluster {
  readonly nodes: LocalNode[] = [];
  private seeds: string | undefined;

  constructor(
    private readonly flags: PerNode<Flags> = {},
    private readonly options: PerNode<ProcessOptions> = {},
  ) {}

  /** The client addresses of the nodes that are running. */
  get endpoints(): string[] {
    return this.nodes.filter((node) => node.running).map((node) => node.addresses.grpc);
  }

  /** Starts the founding nodes, and waits until all are ready. A failure leaves none running. */
  async start(size: number): Promise<this> {
    for (let count = 0; count < size; count++) await this.reserve();
    const peers = this.nodes.map((node) => node.addresses.peer).filter((address) => address !== "");
    this.seeds = peers.length === 0 ? undefined : peers.join(",");
    // Founding it all at once spares the last node a join, and the others a rebalancing.
    const founding = peers.length > 1 ? { seeds: this.seeds, "bootstrap-expect": size } : {};
    try {
      await Promise.all(
        this.nodes.map((node, index) => node.spawn({ ...founding, ...pick(this.flags, index) }).ready()),
      );
    } catch (error) {
      await this.close();
      throw error;
    }
    return this;
  }

  /** Starts one more node, seeded with the founders. It is still joining: await its `ready()`. */
  async add(flags: Flags = {}): Promise<LocalNode> {
    const node = await this.reserve(flags);
    return node.spawn({ seeds: this.seeds, ...flags });
  }

  /** Kills every node. */
  async close(): Promise<void> {
    await Promise.all(this.nodes.map((node) => node.kill()));
  }

  private async reserve(flags: Flags = {}): Promise<LocalNode> {
    const index = this.nodes.length;
    const node = await LocalNode.reserve(
      { "node-id": `n${index + 1}`, ...pick(this.flags, index), ...flags },
      pick(this.options, index),
    );
    this.nodes.push(node);
    return node;
  }
}

function pick<T extends object>(value: PerNode<T>, index: number): T {
  return typeof value === "function" ? value(index) : value;
}
