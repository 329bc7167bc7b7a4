import { setTimeout as sleep } from "node:timers/promises";
import { reservePort } from "../../src/node/local/ports.js";
import { type Flags, type LocalNode, reserveNode } from "../support/processes.js";
import { Switchboard } from "./switchboard.js";

const PRELOAD = new URL("source-address.js", import.meta.url).href;
const REST_WITHIN_MS = 90_000;
const POLL_MS = 100;

export type StopSignal = "SIGKILL" | "SIGTERM";

/** Real processes whose peer links all pass through a switchboard. Clients reach them directly. */
export class Rig {
  /** Those that have not left. */
  readonly nodes: LocalNode[] = [];
  private readonly switchboard = new Switchboard();
  private readonly hosts = new Map<LocalNode, string>();
  private readonly seeds: string[] = [];

  constructor(private readonly flags: Flags) {}

  get endpoints(): string[] {
    return this.nodes.map((node) => node.addresses.grpc);
  }

  /** Those that have left too. */
  get everyNode(): LocalNode[] {
    return [...this.hosts.keys()];
  }

  async start(size: number): Promise<void> {
    for (let i = 0; i < size; i++) await this.reserve();
    this.seeds.push(...this.nodes.map((node) => this.peerAddress(node)));
    for (const node of this.nodes) node.spawn({ seeds: this.seeds.join(), "bootstrap-expect": size });
    await this.rest();
  }

  /** Starts a node with a new id and new addresses. */
  async grow(): Promise<LocalNode> {
    return this.respawn(await this.reserve());
  }

  /** Its seeds are the nodes that are there now, as from a DNS name that follows a cluster's pods. */
  respawn(node: LocalNode): LocalNode {
    return node.spawn({ seeds: this.nodes.map((other) => this.peerAddress(other)).join() });
  }

  async stop(node: LocalNode, signal: StopSignal): Promise<void> {
    if (signal === "SIGKILL") await node.kill();
    else if ((await node.stop()).code !== 0) throw new Error(`${node.id} did not drain\n${this.describe()}`);
  }

  /** Stops a node for good, without telling the cluster that it will not return. */
  async retire(node: LocalNode, signal: StopSignal): Promise<void> {
    await this.stop(node, signal);
    this.forget(node);
  }

  forget(node: LocalNode): void {
    this.nodes.splice(this.nodes.indexOf(node), 1);
  }

  cut(side: LocalNode[], otherSide: LocalNode[], { oneWay = false } = {}): void {
    for (const a of side) {
      for (const b of otherSide) {
        this.switchboard.cut(this.hosts.get(a)!, this.hosts.get(b)!);
        if (!oneWay) this.switchboard.cut(this.hosts.get(b)!, this.hosts.get(a)!);
      }
    }
  }

  /** What was sent over the cut links arrives late, or with `lossy`, never. */
  mend({ lossy = false } = {}): void {
    if (lossy) this.switchboard.dropHeld();
    this.switchboard.mend();
  }

  async ask(node: LocalNode, route: string): Promise<Record<string, unknown>> {
    const url = `http://${node.addresses.management}${route}`;
    return (await fetch(url, { signal: AbortSignal.timeout(5_000) })).json() as never;
  }

  /** Waits until every node is ready, and sees the others, and nobody else, in a ring that is not moving. */
  rest(): Promise<void> {
    const isAtRest = async (node: LocalNode): Promise<boolean> => {
      const { ready, rebalancing } = await this.ask(node, "/stats");
      const { membersAlive, membersDown } = await this.ask(node, "/dist/metrics");
      return ready === true && !rebalancing && membersAlive === this.nodes.length && membersDown === 0;
    };
    return this.until("the cluster is at rest", async () =>
      (await Promise.all(this.nodes.map(isAtRest))).every(Boolean),
    );
  }

  /** Waits until one of these nodes says that they are the only members. */
  untilAlone(nodes: LocalNode[]): Promise<void> {
    return this.until("the absent have been removed", async () => {
      const { membersAlive, membersDown } = await this.ask(nodes[0], "/dist/metrics");
      return membersAlive === nodes.length && membersDown === 0;
    });
  }

  async until(what: string, condition: () => Promise<boolean>): Promise<void> {
    const endMs = performance.now() + REST_WITHIN_MS;
    while (!(await condition().catch(() => false))) {
      if (performance.now() > endMs) throw new Error(`gave up waiting until ${what}\n${this.describe()}`);
      await sleep(POLL_MS);
    }
  }

  /** The end of each node's log. */
  describe(): string {
    return this.nodes.flatMap((node) => [`--- ${node.id}`, ...node.process.logs().slice(-25)]).join("\n");
  }

  async close(): Promise<void> {
    await Promise.all(this.everyNode.map((node) => node.kill()));
    this.switchboard.close();
  }

  /** A new node that does not run yet, but is among the seeds of those that start. */
  async reserve(): Promise<LocalNode> {
    const number = this.hosts.size + 1;
    const host = `127.1.${number >> 8}.${number & 255}`;
    const [peerPort, clientPort] = [await reservePort(), await reservePort()];
    const node = await reserveNode(
      {
        ...this.flags,
        "node-id": `n${number}`,
        "dist-addr": `127.0.0.1:${peerPort}`,
        "advertise-host": host,
        "grpc-addr": `127.0.0.1:${clientPort}`,
        "advertise-grpc-addr": `127.0.0.1:${clientPort}`,
      },
      { nodeArgs: ["--import", PRELOAD], env: { CHAOS_SOURCE_ADDRESS: host } },
    );
    this.hosts.set(node, host);
    this.nodes.push(node);
    await this.switchboard.listen(host, peerPort);
    return node;
  }

  private peerAddress(node: LocalNode): string {
    return node.addresses.peer.replace(/^.*:/, `${this.hosts.get(node)}:`);
  }
}
