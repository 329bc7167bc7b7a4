import type { PolicyFactory } from "../../../src/eviction/policy.js";
import { type Log, type LogFields, SILENT_LOG } from "../../../src/model/environment.js";
import type { ClusterOptions } from "../../../src/replication/options.js";
import type { KeyHasher } from "../../../src/ring/partition.js";
import { Planner } from "../../../src/ring/planner.js";
import { SimulatedClient } from "./client.js";
import { Network } from "./network.js";
import { type NodeParts, SimulatedNode } from "./node.js";
import { type ClockFaults, Process } from "./process.js";
import { Random } from "./random.js";
import { Scheduler } from "./scheduler.js";

/** A placement depends on nothing but its nodes, so all worlds share the work. */
let planner: Planner | undefined;
const PLACEMENTS_KEPT = 1_024;

/** Time, chance, a network, and the processes on it. */
export class World {
  readonly scheduler = new Scheduler();
  readonly random: Random;
  readonly network: Network<SimulatedNode>;
  /** By name: the latest process of each. */
  readonly nodes = new Map<string, SimulatedNode>();
  readonly clients = new Map<string, SimulatedClient>();
  readonly dns = new Map<string, string[]>();
  /** A process, a link or a topology has changed. */
  onChange = (): void => undefined;
  onVotes: NodeParts["onVotes"] = () => undefined;
  /** Hears of each request that a node sends, and what it is about. */
  onSend: ((topic: string, from: string, address: string) => void) | undefined;

  constructor(
    seed: number,
    readonly hasher: KeyHasher,
    private readonly print: ((line: string) => void) | undefined,
  ) {
    this.random = new Random(seed);
    this.network = new Network(this.scheduler, this.random.fork());
  }

  get isTraced(): boolean {
    return this.print !== undefined;
  }

  up(): SimulatedNode[] {
    return [...this.nodes.values()].filter((node) => node.isUp);
  }

  processes(): Process[] {
    return [...this.nodes.values(), ...this.clients.values()].map(({ process }) => process);
  }

  trace(who: string, message: string): void {
    this.print?.(`${this.scheduler.nowMs.toFixed(1).padStart(9)} ${who.padEnd(7)} ${message}`);
  }

  startNode(name: string, options: ClusterOptions, clock: ClockFaults, policy: PolicyFactory): SimulatedNode {
    const { network, hasher, dns } = this;
    planner ??= new Planner(hasher, PLACEMENTS_KEPT);
    const node = new SimulatedNode(new Process(name, this.scheduler, this.random.fork(), clock), options, {
      ...{ network, hasher, dns, planner, policy },
      log: this.logOf(name),
      onSend: (topic, address) => this.onSend?.(topic, name, address),
      onVotes: (request, reply) => this.onVotes(request, reply),
      onExit: () => this.onChange(),
    });
    this.nodes.set(name, node);
    network.servers.set(options.peerAddress.split(":")[0], node);
    node.backend.onChange(() => this.onChange());
    node.backend.start();
    this.onChange();
    return node;
  }

  startClient(name: string, endpoints: string[], clock?: ClockFaults): SimulatedClient {
    const process = new Process(name, this.scheduler, this.random.fork(), clock);
    const client = new SimulatedClient(process, this.network, this.hasher, endpoints);
    this.clients.set(name, client);
    return client;
  }

  private logOf(name: string): Log {
    if (!this.isTraced) return SILENT_LOG;
    const write = (fields: LogFields, message: string): void =>
      this.trace(name, `${message} ${JSON.stringify(fields)}`);
    return { debug: write, info: write, warn: write, error: write };
  }
}
