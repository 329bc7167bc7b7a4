import type { Cancel, Environment } from "../../../../../src/model/environment.js";
import { CacheError } from "../../../../../src/model/errors.js";
import { DEFAULT_CALL_TIMEOUT_MS, MIB } from "../../../../../src/model/limits.js";
import {
  type Consistency,
  type Done,
  failedResult,
  isRepeatable,
  type Operation,
  releaseOf,
  type Result,
} from "../../../../../src/model/operation.js";
import { isServing, type Topology, type TopologyMember } from "../../../../../src/model/topology.js";
import { type KeyHasher, PARTITION_COUNT, partitionOf } from "../../../../../src/ring/partition.js";
import { Call, isTransient } from "./call.js";
import type { Connection, ConnectionHost } from "./connection.js";
import { Lane } from "./lane.js";
import { Link, type LinkParts } from "./link.js";
import { type Access, accessOf, BRIEF_ATTEMPT_MS, Outages } from "./outages.js";
import { Rechecks } from "./rechecks.js";
import { Routes } from "./routes.js";
import type { Dial } from "./stream.js";

export const DEFAULT_MAX_PENDING_BYTES = 256 * MIB;
/** What a call costs besides its key and its value. */
const CALL_OVERHEAD_BYTES = 256;
const SWEEP_MS = 10;

export const CLIENT_CLOSED = new CacheError("CLOSED", "the client is closed");

export interface DispatcherOptions {
  env: Environment;
  dial: Dial;
  hasher: KeyHasher;
  /** Dialled at once, and for ever. */
  endpoints: readonly string[];
  /** For an operation with no deadline. */
  timeoutMs?: number;
  /** Past this, `execute` fails with OVERLOADED. */
  maxPendingBytes?: number;
  /** After a connection came up, was lost or could not be made. */
  onLinkChange?: (link: Link) => void;
  /** After `outages.isTotal` became true with no other news. */
  onOutage?: () => void;
}

/**
 * Routes operations to their owners, and retries them for as long as that is safe and their partition's
 * outage, if it has one, is shorter than their timeout. Deadlines are in `env.now()` time.
 */
export class Dispatcher implements ConnectionHost {
  routes = new Routes(undefined, []);
  readonly outages: Outages;
  readonly rechecks: Rechecks;

  private readonly env: Environment;
  private readonly hasher: KeyHasher;
  private readonly timeoutMs: number;
  private readonly maxPendingBytes: number;
  private readonly linkParts: LinkParts;
  private readonly links = new Map<string, Link>();
  /** By partition, in flat arrays: an object for each would cost every call two cache misses. */
  private readonly inFlight = new Int32Array(PARTITION_COUNT);
  private readonly lastVia = new Array<Connection | undefined>(PARTITION_COUNT).fill(undefined);
  /** Only of the partitions that have calls held. */
  private readonly lanes = new Map<number, Lane>();
  private topology: Topology | undefined = undefined;
  private cancelSweep: Cancel | undefined = undefined;
  private nextSequence = 0;
  private pendingBytes = 0;
  private closed: CacheError | undefined = undefined;

  constructor(options: DispatcherOptions) {
    this.env = options.env;
    this.hasher = options.hasher;
    this.timeoutMs = options.timeoutMs ?? DEFAULT_CALL_TIMEOUT_MS;
    this.maxPendingBytes = options.maxPendingBytes ?? DEFAULT_MAX_PENDING_BYTES;
    this.outages = new Outages(this.env, this.timeoutMs, () => options.onOutage?.());
    this.rechecks = new Rechecks(this.env, {
      links: this.links,
      hasRoute: () => this.hasRoute(),
      mayBeStarting: () => this.topology === undefined && this.isCutOff(),
    });
    const onChange = (link: Link): void => {
      const hadRoute = this.hasRoute();
      this.reroute();
      if (this.closed !== undefined) return;
      if (hadRoute && link.connection === undefined) this.rechecks.onLinkLost();
      if (hadRoute && !this.hasRoute()) this.outages.onCutOff(link.lostAtMs);
      options.onLinkChange?.(link);
    };
    this.linkParts = { env: options.env, dial: options.dial, host: this, onChange };
    for (const address of new Set(options.endpoints)) {
      this.links.set(address, new Link(address, true, this.linkParts));
    }
  }

  /** As `Backend.execute`. The operation must not change until `done`. */
  execute(op: Operation, done: Done): void {
    if (this.closed !== undefined) return done(op, failedResult("", this.closed));
    if (this.pendingBytes >= this.maxPendingBytes) return done(op, failedResult("", this.overloaded()));

    const nowMs = this.env.now();
    const partition = partitionOf(this.hasher(op.key));
    const timeoutMs = op.deadlineMs === 0 ? this.timeoutMs : op.deadlineMs - nowMs;
    const allowedMs = this.outages.isAny
      ? this.allowedMs(timeoutMs, accessOf(op), op.consistency, partition)
      : timeoutMs;
    const call = new Call(op, done, partition, this.nextSequence++, nowMs + allowedMs, timeoutMs);
    this.pendingBytes += call.bytes + CALL_OVERHEAD_BYTES;

    const connection = this.routes.choose(partition, 0);
    if (connection !== undefined && this.keepsOrder(partition, connection)) this.send(call, connection);
    else this.hold(call, nowMs, nowMs);
  }

  setTopology(topology: Topology): void {
    if (this.closed !== undefined) return;
    // A node with no partition table has not joined yet, or is on Redis, and knows only of itself.
    if (topology.partitions.length > 0) this.linkTo(topology.members);
    this.topology = topology;
    this.outages.onTopology(topology, this.links);
    const hadRoute = this.hasRoute();
    this.reroute();
    if (hadRoute && !this.hasRoute()) this.outages.onCutOff();
  }

  /** Replaces each connection with a new one, and lets the old one finish what it was sent. */
  renewConnections(): void {
    for (const link of this.links.values()) link.renew();
  }

  hasRoute(): boolean {
    return this.routes.all.length > 0;
  }

  hasManyRoutes(): boolean {
    return this.routes.all.length > 1;
  }

  /** How much of its timeout a call may spend at a node. One that needs every partition names none. */
  allowedMs(
    timeoutMs: number,
    access: Access,
    consistency: Consistency | undefined,
    partition?: number,
  ): number {
    const isInVain = this.outages.isInVain(timeoutMs, access, consistency, partition);
    const isBrief = isInVain && this.hasRoute() && !this.rechecks.isUnderWay();
    return isBrief ? Math.min(timeoutMs, BRIEF_ATTEMPT_MS) : timeoutMs;
  }

  /** Why no node can be reached. A refusal that waiting will not mend, such as of the token, comes first. */
  unreachable(): CacheError {
    const errors = [...this.links.values()].flatMap((link) => link.error ?? []);
    const refusal = errors.find((error) => !isTransient(error));
    if (refusal !== undefined) return new CacheError(refusal.code, refusal.message);
    const reasons = errors.slice(0, 3).map((error) => error.message);
    const addresses = [...this.links.keys()].join(", ");
    return new CacheError(
      "UNAVAILABLE",
      `no node can be reached: ${reasons.join("; ") || `no answer from ${addresses}`}`,
    );
  }

  /** Whether every endpoint has turned the client away, and none of the links is up. */
  isCutOff(): boolean {
    const mayAnswer = (link: Link): boolean =>
      link.isEndpoint && (link.error === undefined || link.wasSilent);
    return !this.hasRoute() && ![...this.links.values()].some(mayAnswer);
  }

  /** Calls that are still pending fail with CLOSED. */
  close(): void {
    if (this.closed !== undefined) return;
    const closed = (this.closed = CLIENT_CLOSED);
    this.cancelSweep?.();
    this.outages.close();
    this.reroute();
    const cutShort = new CacheError("CLOSED", closed.message, { outcome: "unknown" });
    for (const link of this.links.values()) link.close(cutShort);
    for (const lane of this.lanes.values()) for (const call of lane.takeAll()) this.giveUp(call, "", closed);
    this.lanes.clear();
  }

  onResult(call: Call, result: Result, connection: Connection): void {
    const { partition } = call;
    if (result.error !== undefined) this.onFailure(call, result.error, connection);
    else if (this.laneOf(partition)?.hasOvertaken(call) && isRepeatable(call.op) && !call.repeated)
      this.repeat(call);
    else this.finish(call, result);
    if (--this.inFlight[partition] === 0 && this.lanes.size > 0) this.release(partition, this.env.now());
  }

  onUnwantedLease(key: string, lease: number): void {
    this.execute(releaseOf(key, lease), () => undefined);
  }

  private laneOf(partition: number): Lane | undefined {
    return this.lanes.size === 0 ? undefined : this.lanes.get(partition);
  }

  private keepsOrder(partition: number, connection: Connection): boolean {
    const sharesStream = this.inFlight[partition] === 0 || this.lastVia[partition] === connection;
    return sharesStream && this.laneOf(partition) === undefined;
  }

  private onFailure(call: Call, error: CacheError, connection: Connection): void {
    const nowMs = this.env.now();
    const retryAtMs = call.fail(error, nowMs, this.env.random());
    if (this.closed !== undefined) return this.giveUp(call, connection.node, this.closed);

    if (error.code === "DRAINING") {
      // Behind a load balancer, a new connection lands on another node.
      connection.retire(error);
    } else if (connection.isUp && error.code !== "DEADLINE_EXCEEDED" && error.code !== "OVERLOADED") {
      call.refusals++;
    }
    const verdict = connection.isUp && isTransient(error) ? this.outages.judge(call, error) : undefined;
    if (verdict !== undefined || retryAtMs === undefined)
      this.giveUp(call, connection.node, verdict ?? error);
    else this.hold(call, nowMs, retryAtMs);
  }

  /** The call succeeded, but the retry of an earlier write is about to undo its place in the order. */
  private repeat(call: Call): void {
    call.repeated = true;
    call.mayBeApplied = call.op.kind !== "get";
    const nowMs = this.env.now();
    this.hold(call, nowMs, nowMs);
  }

  private send(call: Call, connection: Connection): void {
    this.inFlight[call.partition]++;
    this.lastVia[call.partition] = connection;
    connection.enqueue(call);
  }

  private hold(call: Call, nowMs: number, untilMs: number): void {
    const lane = this.lanes.get(call.partition) ?? new Lane();
    this.lanes.set(call.partition, lane);
    lane.hold(call, nowMs, untilMs);
    this.cancelSweep ??= this.env.after(SWEEP_MS, this.sweep);
  }

  private release(partition: number, nowMs: number): void {
    const lane = this.lanes.get(partition);
    if (!this.hasRoute() || !lane?.isOpen(nowMs, this.inFlight[partition])) return;
    const connection = this.routes.choose(partition, lane.refusals())!;
    this.lanes.delete(partition);
    for (const call of lane.takeAll()) this.send(call, connection);
  }

  private readonly sweep = (): void => {
    const nowMs = this.env.now();
    const cutOff = this.hasRoute() ? undefined : this.unreachable();
    const isHopeless = cutOff !== undefined && !isTransient(cutOff) && this.isRefusedByAll();
    const mayFailFast = cutOff !== undefined && !this.rechecks.awaitsDial();
    let error = cutOff;
    for (const [partition, lane] of [...this.lanes]) {
      const outageMs = mayFailFast ? this.outages.durationMs(partition) : 0;
      for (const call of lane.takeLate(isHopeless ? Infinity : nowMs, outageMs)) {
        error ??= new CacheError("DEADLINE_EXCEEDED", "the call timed out while it waited for its turn");
        this.giveUp(call, "", error);
      }
      if (lane.isEmpty) this.lanes.delete(partition);
      else this.release(partition, nowMs);
    }
    this.cancelSweep = this.lanes.size > 0 ? this.env.after(SWEEP_MS, this.sweep) : undefined;
  };

  private isRefusedByAll(): boolean {
    return [...this.links.values()].every((link) => link.wasRefused || !link.isEndpoint);
  }

  private giveUp(call: Call, node: string, error: CacheError): void {
    this.finish(call, failedResult(node, call.finalError(error)));
  }

  private finish(call: Call, result: Result): void {
    this.pendingBytes -= call.bytes + CALL_OVERHEAD_BYTES;
    call.done(call.op, result);
  }

  private reroute(): void {
    this.routes = new Routes(this.topology, this.closed === undefined ? this.links.values() : []);
  }

  /** Members that are said to be down keep their links: the node that says so may be the one cut off. */
  private linkTo(members: TopologyMember[]): void {
    const wasServing = new Set(this.topology?.members.filter(isServing).map((member) => member.address));
    const addresses = new Set<string>();
    for (const member of members) {
      const { address } = member;
      if (address === "") continue;
      addresses.add(address);
      const link = this.links.get(address);
      if (link === undefined) this.links.set(address, new Link(address, false, this.linkParts));
      else if (isServing(member) && !wasServing.has(address)) link.hurry();
    }
    for (const [address, link] of this.links) {
      if (link.isEndpoint || addresses.has(address)) continue;
      this.links.delete(address);
      link.close(new CacheError("UNAVAILABLE", `${address} has left the cluster`, { outcome: "unknown" }));
    }
  }

  private overloaded(): CacheError {
    const message = `the client holds ${this.maxPendingBytes} bytes of unanswered calls; await some first`;
    return new CacheError("OVERLOADED", message);
  }
}
