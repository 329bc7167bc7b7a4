import { MEMBERSHIP_METRICS } from "../membership/metrics.js";
import { CacheError } from "../model/errors.js";
import type { TopologyMember } from "../model/topology.js";
import type { Backend, BackendStats } from "./backend.js";
import type { ClusterAdmin, LocalKey, NodeProgress, Page } from "./cluster-admin.js";

const DEFAULT_PAGE_ITEMS = 1_000;
const MAX_PAGE_ITEMS = 10_000;
const HEARTBEAT_FIGURES = ["membersAlive", "membersDown", ...Object.keys(MEMBERSHIP_METRICS)];

export interface Readiness extends Partial<NodeProgress> {
  ready: boolean;
  node: string;
}

export interface Members {
  cluster: string;
  node: string;
  replication: number;
  virtualNodes: number;
  members: TopologyMember[];
}

export interface ManagementOptions {
  backend: Backend;
  /** Absent on the Redis backends. What needs it then fails with UNSUPPORTED. */
  admin?: ClusterAdmin;
  /** The settings in force, with the secrets already taken out. */
  config: () => Record<string, unknown>;
}

/** The plain data behind the management routes and AdminService. Callers check scopes and keys first. */
export class Management {
  readonly backend: Backend;

  constructor(private readonly options: ManagementOptions) {
    this.backend = options.backend;
  }

  /** For the calls that need nothing added: limits, sweeps, drain, leave and remove. */
  get admin(): ClusterAdmin {
    if (this.options.admin) return this.options.admin;
    throw new CacheError(
      "UNSUPPORTED",
      "this node keeps its data in Redis; only the cluster backend has this",
    );
  }

  readiness(): Readiness {
    const { backend, admin } = this.options;
    return { ready: backend.isReady(), node: backend.topology().node, ...admin?.progress() };
  }

  async stats(): Promise<BackendStats & { node: string }> {
    return { node: this.backend.topology().node, ...(await this.backend.stats()) };
  }

  config(): Record<string, unknown> {
    return this.options.config();
  }

  distMetrics(): Record<string, number> {
    return this.admin.metrics();
  }

  owners(key: string): { key: string; owners: string[] } {
    return { key, owners: this.backend.owners(key) };
  }

  members(): Members {
    const { cluster, node, replication, virtualNodes, members } = this.backend.topology();
    return { cluster, node, replication, virtualNodes, members };
  }

  ring(): { count: number; vnodes: { hash: number; owner: string }[] } {
    const vnodes = this.admin.ring();
    return { count: vnodes.length, vnodes };
  }

  /** The figures of failure detection. */
  heartbeat(): Record<string, number> {
    const figures = this.admin.metrics();
    return Object.fromEntries(HEARTBEAT_FIGURES.map((name) => [name, figures[name]]));
  }

  /** A `limit` of 0 is the default. */
  merkle(cursor: string, limit: number): Page<{ partition: number; hash: string }> {
    return this.admin.merkle(cursor, pageItems(limit));
  }

  localKeys(cursor: string, limit: number): Page<LocalKey> {
    return this.admin.localKeys(cursor, pageItems(limit));
  }

  /** Empties the whole cache, on every node. */
  clear(): Promise<void> {
    return this.backend.clear({ prefix: "", consistency: undefined });
  }
}

function pageItems(limit: number): number {
  return Math.min(limit || DEFAULT_PAGE_ITEMS, MAX_PAGE_ITEMS);
}
