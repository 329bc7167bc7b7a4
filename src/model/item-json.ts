import type { Item } from "./operation.js";

export function rfc3339(timeMs: number): string {
  return new Date(timeMs).toISOString();
}

/** An item as REST and the command line show it. */
export function itemJson(item: Item): Record<string, unknown> {
  const { buffer, byteOffset, byteLength } = item.value;
  return {
    key: item.key,
    value: Buffer.from(buffer, byteOffset, byteLength).toString("base64"),
    value_encoding: "base64",
    ...(item.expiresAtMs > 0 && { ttl_ms: item.ttlMs, expires_at: rfc3339(item.expiresAtMs) }),
    version: item.version,
    origin: item.origin,
    last_updated: rfc3339(item.updatedAtMs),
  };
}
