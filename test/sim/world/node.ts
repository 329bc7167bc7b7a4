import { ClusterBackend, type ClusterParts } from "../../../src/backends/cluster.js";
import { NO_SLOT } from "../../../src/eviction/policy.js";
import type { Header, Message } from "../../../src/membership/envelope.js";
import type { Gossip } from "../../../src/membership/messages.js";
import type { CacheError } from "../../../src/model/errors.js";
import type { Context } from "../../../src/replication/context.js";
import type { Method, ReplicateRequest } from "../../../src/replication/messages.js";
import type { ClusterOptions } from "../../../src/replication/options.js";
import { NO_VALUE } from "../../../src/replication/replica.js";
import { laneOf, type Transport } from "../../../src/replication/transport.js";
import type { Entry } from "../../../src/store/entry.js";
import type { Connection, Listener, Network } from "./network.js";
import type { Process } from "./process.js";

export type NodeParts = Pick<ClusterParts, "hasher" | "policy" | "log" | "planner"> & {
  network: Network<SimulatedNode>;
  /** Names that stand for several addresses. */
  dns: ReadonlyMap<string, string[]>;
  onSend(topic: string, address: string): void;
  /** An owner has answered this node's reads and writes. */
  onVotes(request: Message<ReplicateRequest>, reply: Header): void;
  onExit(): void;
};

/** What a request is about: its method, or more exactly where that is known. */
function topicOf(method: Method, body: unknown): string {
  if (method === "gossip") return (body as Gossip).kind;
  if (method !== "replicate") return method;
  const { writes, reads } = body as ReplicateRequest;
  return writes.at(0)?.mode ?? (reads.length > 0 ? "read" : "touch");
}

/** One process that runs the real ClusterBackend. */
export class SimulatedNode implements Listener {
  readonly backend: ClusterBackend;
  vanished = false;
  hearsGossip = true;
  /** Why it stopped by itself, if it did. */
  fatal: CacheError | undefined;

  constructor(
    readonly process: Process,
    readonly options: ClusterOptions,
    private readonly parts: NodeParts,
  ) {
    this.backend = new ClusterBackend(options, {
      ...parts,
      env: process,
      transport: this.transport(),
      onFatal: (error) => {
        this.fatal = error;
        process.soon(() => this.exit());
      },
    });
  }

  get name(): string {
    return this.process.name;
  }

  get isUp(): boolean {
    return this.process.state !== "dead";
  }

  /** The insides of its present life, for looking at. */
  get context(): Context {
    return this.backend["engine"].context;
  }

  /** Its copy of a key, without the value. Looking changes nothing, not even an entry that is due to expire. */
  peek(key: string, hash: number): Entry | undefined {
    const table = this.context.store["table"];
    const slot = table.find(key, hash);
    return slot === NO_SLOT ? undefined : table.records.toEntry(slot, key, NO_VALUE);
  }

  exit({ vanish = false } = {}): void {
    if (!this.isUp) return;
    this.process.kill();
    this.vanished = vanish;
    if (!vanish) this.parts.network.resetConnectionsTo(this.process);
    this.parts.onExit();
  }

  private transport(): Transport {
    const { network, dns } = this.parts;
    const lanes = { gossip: new Map(), data: new Map<string, Connection<SimulatedNode>>() };
    return {
      send: (address, method, message) => {
        const lane = laneOf(method);
        const open: typeof lanes.data = lanes[lane];
        if (!open.has(address)) {
          const onReset = (): void => {
            open.delete(address);
            this.backend.peers.onDisconnect(address, lane);
          };
          open.set(address, network.connect(this.process, address, onReset));
        }
        const connection = open.get(address)!;
        this.parts.onSend(topicOf(method, message.body), address);
        connection.request(method === "forward" ? "at-most-once" : "any", ({ backend, hearsGossip }) => {
          if (lane === "gossip" && !(hearsGossip && this.hearsGossip)) return;
          backend.peers.onRequest(method, message, (reply) => {
            if (method === "replicate" && reply.body !== undefined)
              this.parts.onVotes(message as Message<ReplicateRequest>, reply.header);
            connection.reply("any", () => this.backend.peers.onReply(method, reply));
          });
        });
      },
      disconnect(address, lane) {
        lanes[lane].get(address)?.close();
        lanes[lane].delete(address);
      },
      resolve: (address) => Promise.resolve(dns.get(address) ?? [address]),
    };
  }
}
