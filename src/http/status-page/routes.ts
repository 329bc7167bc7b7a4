import { readFile } from "node:fs/promises";
import { extname } from "node:path";
import type { Backend } from "../../backends/backend.js";
import { packagePath } from "../../model/installation.js";
import type { Topology } from "../../model/topology.js";
import { throwIf } from "../../model/validate.js";
import type { Family } from "../../telemetry/family.js";
import { PROMETHEUS_CONTENT_TYPE, toPrometheusText } from "../../telemetry/prometheus.js";
import { execute, operationOf } from "../entries.js";
import { type HttpRequest, json, type Reply, type Route } from "../route.js";

/** Open to everyone: they hold no data, and the page asks for a token before it shows any. */
const ASSETS = [
  "page.css",
  "page.js",
  "api.js",
  "dom.js",
  "format.js",
  "charts.css",
  "charts.js",
  "activity.js",
  "cluster.js",
  "lookup.js",
  "icon.svg",
];

const CONTENT_TYPES: Record<string, string> = {
  ".html": "text/html; charset=utf-8",
  ".css": "text/css; charset=utf-8",
  ".js": "text/javascript; charset=utf-8",
  ".svg": "image/svg+xml",
};

/** Nothing from elsewhere, nothing inline, and with Trusted Types no way to turn a string into markup. */
const CONTENT_SECURITY_POLICY =
  "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
  "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";

/** The status page, the data that only it reads, and `/metrics`. They go on `mgmt-addr`. */
export function statusRoutes(backend: Backend, telemetry: { collect(): Promise<Family[]> }): Route[] {
  const get = (path: string, rule: Route["rule"], handle: Route["handle"]): Route => ({
    method: "GET",
    path,
    rule,
    handle,
  });
  return [
    get("/", "open", () => asset("index.html")),
    ...ASSETS.map((name) => get(`/status/${name}`, "open", () => asset(name))),
    get("/status/overview", "read", () => json(overviewOf(backend.topology()))),
    get("/status/key", "read", (request) => describeKey(backend, request)),
    get("/metrics", "read", async () => ({
      status: 200,
      headers: { "Content-Type": PROMETHEUS_CONTENT_TYPE },
      body: toPrometheusText(await telemetry.collect()),
    })),
  ];
}

const loaded = new Map<string, Buffer>();

async function asset(name: string): Promise<Reply> {
  if (!loaded.has(name)) loaded.set(name, await readFile(packagePath(`src/http/status-page/assets/${name}`)));
  const headers = {
    "Content-Type": CONTENT_TYPES[extname(name)],
    "Content-Security-Policy": CONTENT_SECURITY_POLICY,
  };
  return { status: 200, headers, body: loaded.get(name) };
}

/** The topology, with the partition table reduced to each member's share of it. */
function overviewOf({ partitions, members, ...cluster }: Topology): unknown {
  const shares = members.map((member) => ({ ...member, primaries: 0, copies: 0 }));
  for (const owners of partitions) {
    owners.forEach((owner, rank) => {
      shares[owner].copies++;
      if (rank === 0) shares[owner].primaries++;
    });
  }
  return { ...cluster, partitions: partitions.length, members: shares };
}

/** The owners are given even when the read fails, which is when they are most wanted. */
async function describeKey(backend: Backend, request: HttpRequest): Promise<Reply> {
  const op = operationOf(request, "get", request.query.get("key") ?? "");
  op.metadataOnly = true;
  const { item, error, node } = await execute({ backend, maxValueBytes: 0 }, request, op);
  const wasRefused = node === "";
  if (wasRefused) throwIf(error);
  return json({
    owners: backend.owners(op.key),
    item: item && { ...item, value: undefined },
    error: error?.message,
  });
}
