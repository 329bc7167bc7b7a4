import type { PolicyFactory } from "../../src/eviction/policy.js";
import { NO_SLOT } from "../../src/eviction/policy.js";
import { DEFAULT_POLICY, defaultPolicies } from "../../src/eviction/registry.js";
import type { Seed } from "../../src/membership/options.js";
import { isServing } from "../../src/model/topology.js";
import { CLUSTER_DEFAULTS, type ClusterOptions } from "../../src/replication/options.js";
import { checkHistory } from "../checkers/all.js";
import { newHistory, type Violation } from "../checkers/history.js";
import { Invariants } from "./invariants.js";
import { Recorder } from "./recorder.js";
import { Witness } from "./witness.js";
import type { Weather } from "./world/network.js";
import type { SimulatedNode } from "./world/node.js";
import type { ClockFaults, Process } from "./world/process.js";
import type { World } from "./world/world.js";

export interface NodeSettings extends Partial<ClusterOptions>, ClockFaults {
  /** Where it listens; its name, unless given. */
  host?: string;
  eviction?: string;
}

export interface CutOptions {
  /** Only what the first sends to the second. */
  oneWay?: boolean;
  /** Messages wait, as in TCP's buffers, and arrive when the link is mended. Otherwise they are lost. */
  hold?: boolean;
}

/** Versions and deadlines are whole milliseconds, and a node hears the cluster's time a little late. */
const BASE_CLOCK_ERROR_MS = 20;
const POLL_MS = 20;

export function seedsOf(names: readonly string[]): Seed[] {
  return names.map((name) => ({ id: "", address: `${name}:7946` }));
}

/** A world with nodes in it, and all that can be done to them. Only what returns a promise lets time pass. */
export class Stage {
  readonly history = { ...newHistory(), clockErrorMs: BASE_CLOCK_ERROR_MS };
  readonly witness: Witness;
  readonly recorder: Recorder;
  private readonly invariants: Invariants;
  private readonly settings = new Map<string, NodeSettings>();

  constructor(
    readonly world: World,
    private readonly common: NodeSettings,
  ) {
    this.witness = new Witness(world, this.history);
    this.invariants = new Invariants(world, this.history, this.witness);
    this.recorder = new Recorder(world, this.history, this.witness, this.invariants);
    this.history.keepsLastCopy = common.onQuorumLoss === "keep";
    world.onChange = () => {
      this.witness.look();
      this.invariants.checkLayouts();
      this.recorder.review();
    };
  }

  get nowMs(): number {
    return this.world.scheduler.nowMs;
  }

  /** The nodes whose processes exist. */
  get names(): string[] {
    return this.world.up().map(({ name }) => name);
  }

  node(name: string): SimulatedNode {
    const node = this.world.nodes.get(name);
    if (node === undefined) throw new Error(`there is no node ${name}`);
    return node;
  }

  /** Starts a new process, with the settings that the name last had and these. It is not ready yet. */
  start(name: string, changes: NodeSettings = {}): SimulatedNode {
    this.world.nodes.get(name)?.exit();
    this.settings.set(name, { ...this.settings.get(name), ...changes });
    const all = { ...this.common, ...this.settings.get(name) };
    const { host = name, eviction = DEFAULT_POLICY, skewMs, drift, ...given } = all;
    const addresses = { peerAddress: `${host}:7946`, clientAddress: `${host}:50051` };
    const options = { ...CLUSTER_DEFAULTS, nodeId: name, ...addresses, ...given };
    this.did(`start ${name}`);
    return this.world.startNode(name, options, { skewMs, drift }, this.witnessed(eviction));
  }

  /** SIGKILL. With `vanish` the machine goes too, so that no connection is reset. */
  crash(name: string, options: { vanish?: boolean } = {}): void {
    this.node(name).exit(options);
    this.did(`crash ${name}${options.vanish ? ", with its machine" : ""}`);
  }

  /** SIGSTOP, for a node or a client. */
  pause(name: string): void {
    this.process(name).pause();
    this.did(`pause ${name}`);
  }

  resume(name: string): void {
    this.process(name).resume();
    this.did(`resume ${name}`);
  }

  /** Sets how far a wall clock is ahead. */
  skew(name: string, skewMs: number): void {
    this.process(name).skewMs = skewMs;
    this.did(`skew ${name} by ${skewMs} ms`);
  }

  /** Makes a monotonic clock jump ahead. The cluster's time follows as others hear of it. */
  leap(name: string, aheadMs: number): void {
    this.process(name).leap(aheadMs);
    this.history.clockErrorMs += aheadMs;
    this.did(`leap ${name} by ${aheadMs} ms`);
  }

  setLimits(name: string, limits: { capacity?: number; maxBytes?: number }): void {
    const { process, backend } = this.node(name);
    process.receive(() => {
      backend.admin.setLimits(limits);
      this.witness.look();
    });
    this.did(`limit ${name} to ${JSON.stringify(limits)}`);
  }

  cut(from: string, to: string, options?: CutOptions): void {
    this.partition([from], [to], options);
  }

  /** Cuts a node off from the other nodes. Clients still reach it. */
  isolate(name: string, options?: CutOptions): void {
    const others = [...this.world.nodes.keys()].filter((other) => other !== name);
    this.partition([name], others, options);
  }

  partition(side: string[], otherSide: string[], { oneWay = false, hold = false }: CutOptions = {}): void {
    for (const a of side) {
      for (const b of otherSide) {
        this.world.network.cut(a, b, !hold);
        if (!oneWay) this.world.network.cut(b, a, !hold);
      }
    }
    this.did(`cut ${side.join()} ${oneWay ? "->" : "<->"} ${otherSide.join()}${hold ? ", holding" : ""}`);
  }

  /** Gossip has a connection of its own, which can fail while the data links work. */
  cutGossip(name: string, isCut: boolean): void {
    this.node(name).hearsGossip = !isCut;
    this.did(`${isCut ? "cut" : "mend"} the gossip of ${name}`);
  }

  /** Mends the links between two sides, or all links. */
  mend(side?: string[], otherSide: string[] = []): void {
    const { network } = this.world;
    if (side === undefined) network.mendAll();
    for (const a of side ?? []) {
      for (const b of otherSide) {
        network.mend(a, b);
        network.mend(b, a);
      }
    }
    this.witness.onMend();
    this.did(side === undefined ? "mend every link" : `mend ${side.join()} <-> ${otherSide.join()}`);
  }

  setWeather(weather: Weather | undefined): void {
    this.world.network.weather = weather;
    this.did(`weather ${JSON.stringify(weather ?? "clear")}`);
  }

  /** SIGTERM. Resolves when the process has ended. */
  drain(name: string): Promise<void> {
    return this.depart(name, "drain");
  }

  leave(name: string): Promise<void> {
    return this.depart(name, "leave");
  }

  remove(id: string, { via, force = false }: { via: string; force?: boolean }): Promise<void> {
    this.did(`remove ${id} through ${via}${force ? ", with force" : ""}`);
    this.witness.splits.forcing += Number(force);
    const removal = this.recorder.inside(via, ({ backend }) => backend.admin.remove(id, { force }));
    return this.drive(removal.finally(() => (this.witness.splits.forcing -= Number(force))));
  }

  /** What the checkers find so far. They need each value of a key to be written only once. */
  check(): Violation[] {
    return [...checkHistory(this.history), ...this.invariants.violations];
  }

  advance(ms: number): Promise<void> {
    return this.drive(this.world.scheduler.sleep(ms));
  }

  /** Resolves with whether the condition came true in time. */
  async within(timeoutMs: number, condition: () => boolean): Promise<boolean> {
    const endMs = this.nowMs + timeoutMs;
    while (!condition() && this.nowMs < endMs) await this.advance(POLL_MS);
    return condition();
  }

  /** What keeps the nodes that are up from being one cluster at rest, each serving and seeing the others serve. */
  unrest(): string | undefined {
    const up = this.world.up();
    for (const { name, backend, context } of up) {
      const { phase, waitingFor, rebalancing } = backend.admin.progress();
      if (phase !== "ready") return `${name} is ${phase}, waiting for ${waitingFor}`;
      if (rebalancing) return `${name} sees partitions moving`;
      for (const other of up) {
        if (other.context.view.digest !== context.view.digest) return `${name} and ${other.name} disagree`;
        const record = context.view.roster.records.get(other.options.nodeId);
        const usable = context.ownership.peers.get(other.options.nodeId)?.usable !== false;
        if (record?.state !== "alive" || !isServing(record) || !usable) return `${name} doubts ${other.name}`;
      }
    }
    return undefined;
  }

  /** Lets time pass until something from the world's own code is done. */
  drive<T>(work: Promise<T>): Promise<T> {
    return this.world.scheduler.drive(work);
  }

  private depart(name: string, how: "drain" | "leave"): Promise<void> {
    this.did(`${how} ${name}`);
    return this.drive(this.recorder.inside(name, (node) => node.backend.admin[how]().then(() => node))).then(
      (node) => node.exit(),
    );
  }

  private process(name: string): Process {
    return (this.world.clients.get(name) ?? this.node(name)).process;
  }

  private did(what: string): void {
    this.world.trace("fault", what);
    this.world.onChange();
  }

  private witnessed(policyName: string): PolicyFactory {
    return (context) => {
      const policy = defaultPolicies().get(policyName)(context);
      const evict = policy.evict.bind(policy);
      policy.evict = () => {
        const slot = evict();
        if (slot !== NO_SLOT) this.witness.onEviction(context.entries.hash(slot));
        return slot;
      };
      return policy;
    };
  }
}
