import { AdminServiceDefinition, type Usage } from "../../../gen/hypercache/v1/admin.js";
import type { Statistic } from "../../../gen/hypercache/v1/cache.js";
import type { ClusterAdmin } from "../../backends/cluster-admin.js";
import type { Management } from "../../backends/management.js";
import { CacheError } from "../../model/errors.js";
import { keyError, throwIf } from "../../model/validate.js";
import { toMemberMessage, toPhaseMessage } from "../codec/messages.js";
import { type GuardedService, guardService, type Rules } from "../server/service.js";

/** What concerns the whole node, and not only its backend. */
export interface NodeControls {
  setLimits: ClusterAdmin["setLimits"];
  /** This and `leave` resolve before the listeners close, so that their callers get an answer. */
  drain: () => Promise<void>;
  leave: () => Promise<void>;
}

const RULES: Rules<AdminServiceDefinition> = {
  getStatus: "read",
  getMetrics: "read",
  getConfig: "read",
  listMembers: "read",
  getOwners: "read",
  getRing: "read",
  listMerkleHashes: "admin",
  listLocalKeys: "admin",
  setLimits: "admin",
  triggerEviction: "admin",
  triggerExpiration: "admin",
  clearAll: "admin",
  drain: "admin",
  leave: "admin",
  remove: "admin",
};

export function adminService(management: Management, controls: NodeControls): GuardedService {
  /** This node's id, if it is the one that the caller meant. */
  const confirm = (meant: string): string => {
    const { node } = management.readiness();
    if (meant === "" || meant === node) return node;
    throw new CacheError("BAD_REQUEST", `this is node ${JSON.stringify(node)}, not ${JSON.stringify(meant)}`);
  };

  return guardService(
    AdminServiceDefinition,
    {
      async getStatus() {
        const usage: Usage | undefined = await management.stats().catch(() => undefined);
        const { node, ready, phase, ...rest } = management.readiness();
        const progress = phase && { ...(rest as Required<typeof rest>), phase: toPhaseMessage(phase) };
        return { node, ready, progress, usage };
      },
      async getMetrics() {
        const { node, ...cache } = await management.stats();
        const cluster = management.readiness().phase === undefined ? {} : management.distMetrics();
        return { node, cache: toStatistics(cache), cluster: toStatistics(cluster) };
      },
      getConfig() {
        const entries = Object.entries(management.config());
        return Promise.resolve({
          settings: entries.map(([name, value]) => ({ name, value: String(value) })),
        });
      },
      listMembers() {
        const { members, ...cluster } = management.members();
        return Promise.resolve({ ...cluster, members: members.map(toMemberMessage) });
      },
      getOwners({ key }, { access }) {
        throwIf(keyError(key) ?? access.checkKey("read", key));
        return Promise.resolve(management.owners(key));
      },
      getRing: () => Promise.resolve({ virtualNodes: management.ring().vnodes }),
      listMerkleHashes({ cursor, limit }) {
        const { items, nextCursor } = management.merkle(cursor, limit);
        return Promise.resolve({ hashes: items, nextCursor });
      },
      listLocalKeys({ cursor, limit }, { access }) {
        throwIf(access.checkPrefix("admin", ""));
        const { items, nextCursor } = management.localKeys(cursor, limit);
        return Promise.resolve({ keys: items, nextCursor });
      },
      setLimits: ({ maxBytes, capacity }) =>
        Promise.resolve(
          controls.setLimits({
            ...(maxBytes !== undefined && { maxBytes }),
            ...(capacity !== undefined && { capacity }),
          }),
        ),
      triggerEviction() {
        management.admin.triggerEviction();
        return Promise.resolve({});
      },
      triggerExpiration() {
        management.admin.triggerExpiration();
        return Promise.resolve({});
      },
      async clearAll(_, { access }) {
        throwIf(access.checkPrefix("admin", ""));
        await management.clear();
        return {};
      },
      async drain(request) {
        const node = confirm(request.node);
        await controls.drain();
        return { node };
      },
      async leave(request) {
        const node = confirm(request.node);
        await controls.leave();
        return { node };
      },
      async remove({ node, force }) {
        if (node === "") throw new CacheError("BAD_REQUEST", "name the node to remove");
        await management.admin.remove(node, { force });
        return {};
      },
    },
    RULES,
  );
}

function toStatistics(figures: Record<string, number>): Statistic[] {
  return Object.entries(figures).map(([name, value]) => ({ name, value }));
}
