import type { SharedCache } from "../../src/cache/shared/shared-cache.js";
import { CacheError, type ErrorCode } from "../../src/model/errors.js";
import type { Call } from "../checkers/history.js";
import type { LocalNode } from "../support/processes.js";

export type Request = Pick<Call, "kind" | "key" | "value" | "ttlMs" | "ifAbsent" | "ifVersion" | "delta">;
export type Answer = Pick<Call, "applied" | "found" | "version" | "counter">;

/** Through the TypeScript client, which routes to the owners and retries. */
export async function throughClient(cache: SharedCache<string>, request: Request): Promise<Answer> {
  const { kind, key, value, ttlMs, ifAbsent, ifVersion, delta } = request;
  switch (kind) {
    case "get": {
      const item = await cache.getItem(key);
      return { found: item?.value, version: item?.version };
    }
    case "set":
      return { applied: await cache.set(key, value!, { ttlMs, ifAbsent, ifVersion }) };
    case "delete":
      return { applied: await cache.delete(key) };
    case "increment":
      return { applied: true, counter: await cache.increment(key, delta) };
    case "clear":
      await cache.clear({ prefix: key });
      return { applied: true };
    default:
      throw new Error(`the workload makes no ${kind}`);
  }
}

/** Through one node's REST port, whichever side of a partition that is on, with no retry. */
export async function throughNode(node: LocalNode, { kind, key, value }: Request): Promise<Answer> {
  const method = kind === "get" ? "GET" : kind === "set" ? "PUT" : "DELETE";
  const url = `http://${node.addresses.api}/v1/cache/${encodeURIComponent(key)}`;
  let status: number;
  let body: string;
  try {
    const response = await fetch(url, { method, body: value, signal: AbortSignal.timeout(6_000) });
    [status, body] = [response.status, await response.text()];
  } catch (cause) {
    throw new CacheError("UNAVAILABLE", `${node.id} did not answer`, { cause, outcome: "unknown" });
  }
  if (status === 200) return kind === "get" ? { found: body } : { applied: true };
  if (status === 404 && kind === "get") return {};
  const { code, error } = JSON.parse(body) as { code: ErrorCode; error: string };
  throw new CacheError(code, error, { outcome: "unknown" });
}
