import type { IncomingHttpHeaders } from "node:http";
import { isIP } from "node:net";
import { CacheError } from "../model/errors.js";

const FOREIGN_PAGE = new CacheError("FORBIDDEN", "a page from another origin may not use this node");
const FOREIGN_HOST = new CacheError(
  "FORBIDDEN",
  "this node has no authentication configured, so it answers only to localhost and IP addresses; " +
    "add the name to allowed-hosts, or set auth-token",
);

/** A browser lends any page its place on the network and its client certificate, but never a token. */
export function originError(headers: IncomingHttpHeaders): CacheError | undefined {
  const { origin, host, "sec-fetch-site": site } = headers;
  if (site !== undefined && site !== "same-origin" && site !== "none") return FOREIGN_PAGE;
  if (origin === undefined) return undefined;
  return origin.replace(/^https?:\/\//, "").toLowerCase() === host?.toLowerCase() ? undefined : FOREIGN_PAGE;
}

/**
 * A page can point its own name at this node (DNS rebinding), and is then of the same origin. What gives
 * it away is that name in `Host`.
 */
export function hostError(host: string | undefined, allowedHosts: readonly string[]): CacheError | undefined {
  if (host === undefined) return undefined;
  const name = hostName(host);
  const known =
    isIP(name) !== 0 ||
    name === "localhost" ||
    name.endsWith(".localhost") ||
    allowedHosts.some((allowed) => hostName(allowed) === name);
  return known ? undefined : FOREIGN_HOST;
}

export function isFromBrowser(headers: IncomingHttpHeaders): boolean {
  return (
    headers.origin !== undefined ||
    headers.referer !== undefined ||
    headers["user-agent"]?.startsWith("Mozilla/") === true ||
    // Node's own fetch sends the star.
    (headers["accept-language"] ?? "*") !== "*"
  );
}

function hostName(host: string): string {
  return host
    .toLowerCase()
    .replace(/\.?(:\d+)?$/, "")
    .replace(/^\[(.*)\]$/, "$1");
}
