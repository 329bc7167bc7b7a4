import type { Page } from "../backends/cluster-admin.js";
import type { Management } from "../backends/management.js";
import { SILENT_LOG, type Log } from "../model/environment.js";
import { messageOf } from "../model/errors.js";
import { keyError, throwIf } from "../model/validate.js";
import { checkQuery } from "./near-misses.js";
import { json, type HttpRequest, type Route } from "./route.js";
import { parseLimit } from "./target.js";

export interface ManagementRouteOptions {
  management: Management;
  /** Left out, the backend's own drain. */
  drain?: () => Promise<void>;
  /** More for `/stats` than the backend knows. */
  figures?: () => Record<string, unknown>;
  log?: Log;
}

function page<T>(
  name: string,
  { query }: HttpRequest,
  read: (cursor: string, limit: number) => Page<T>,
): unknown {
  const { items, nextCursor } = read(query.get("cursor") ?? "", parseLimit(query));
  return { [name]: items, next_cursor: nextCursor };
}

/** The routes of `mgmt-addr`, but for those of the status page and the metrics. */
export function managementRoutes(options: ManagementRouteOptions): Route[] {
  const { management, log = SILENT_LOG } = options;
  const data = (
    method: Route["method"],
    path: string,
    rule: Route["rule"],
    produce: (request: HttpRequest) => unknown,
  ): Route => ({ method, path, rule, handle: async (request) => json(await produce(request)) });

  return [
    data("GET", "/health", "open", () => ({ status: "ok" })),
    {
      method: "GET",
      path: "/ready",
      rule: "open",
      handle() {
        // The rest of the readiness names other members, which is not for strangers.
        const { ready, phase } = management.readiness();
        if (ready) return json({ ready, phase });
        const code = phase === "draining" ? "DRAINING" : "UNAVAILABLE";
        return json({ ready, phase, error: "the node is not ready", code }, 503);
      },
    },
    data("GET", "/stats", "read", async () => ({
      ...options.figures?.(),
      ...(await management.stats()),
      ...management.readiness(),
    })),
    data("GET", "/config", "read", () => management.config()),
    data("GET", "/dist/metrics", "read", () => management.distMetrics()),
    data("GET", "/dist/owners", "read", ({ query, access }) => {
      const key = query.get("key") ?? "";
      throwIf(keyError(key) ?? access.checkKey("read", key));
      return management.owners(key);
    }),
    data("GET", "/cluster/members", "read", () => management.members()),
    data("GET", "/cluster/ring", "read", () => management.ring()),
    data("GET", "/cluster/heartbeat", "read", () => management.heartbeat()),
    data("GET", "/internal/merkle", "admin", (request) =>
      page("partitions", request, (cursor, limit) => management.merkle(cursor, limit)),
    ),
    data("GET", "/internal/keys", "admin", (request) => {
      throwIf(request.access.checkPrefix("admin", ""));
      return page("keys", request, (cursor, limit) => management.localKeys(cursor, limit));
    }),
    data("POST", "/evict", "admin", () => {
      management.admin.triggerEviction();
      return { triggered: true };
    }),
    data("POST", "/trigger-expiration", "admin", () => {
      management.admin.triggerExpiration();
      return { triggered: true };
    }),
    data("POST", "/clear", "admin", async ({ access, query }) => {
      checkQuery("clear", query);
      throwIf(access.checkPrefix("admin", ""));
      await management.clear();
      return { cleared: true };
    }),
    data("POST", "/dist/drain", "admin", () => {
      // A drain can outlast a caller's patience, and this listener; /ready shows that it has begun.
      const drained = options.drain ? options.drain() : management.admin.drain();
      drained.catch((error) => log.error({ cause: messageOf(error) }, "the drain failed"));
      return { draining: true };
    }),
  ];
}
