import { readFileSync } from "node:fs";
import { expect } from "vitest";
import { parse } from "yaml";
import { z } from "zod";
import type { Backend } from "../../src/backends/backend.js";
import type { Management } from "../../src/backends/management.js";
import { managementRoutes } from "../../src/http/management.js";
import { restRoutes } from "../../src/http/rest.js";
import { statusRoutes } from "../../src/http/status-page/routes.js";
import type { Response } from "./request.js";

export const OPENAPI_TEXT = readFileSync(new URL("../../openapi.yaml", import.meta.url), "utf8");
export const OPENAPI = parse(OPENAPI_TEXT);

const backend = {} as Backend;

/** Every route, by the address that it is served on. The handlers have nothing behind them. */
export const ROUTES = {
  api: restRoutes({ backend, maxValueBytes: 0 }),
  management: [...managementRoutes({ management: {} as Management }), ...statusRoutes(backend, {} as never)],
};

/** Follows each `$ref`. An object then allows only the fields that it lists, unless it says otherwise. */
function resolve(node: unknown): unknown {
  if (typeof node !== "object" || node === null) return node;
  if (Array.isArray(node)) return node.map(resolve);
  if ("$ref" in node) {
    const steps = String(node.$ref).split("/").slice(1);
    return resolve(steps.reduce((parent, step) => parent[step], OPENAPI) ?? expect.fail(String(node.$ref)));
  }
  const fields = Object.fromEntries(Object.entries(node).map(([name, value]) => [name, resolve(value)]));
  return "properties" in node ? { additionalProperties: false, ...fields } : fields;
}

const PATHS = resolve(OPENAPI.paths) as typeof OPENAPI;

/** Fails unless the file describes this response: its status, its type, its headers and each field. */
export function expectDescribed(line: string, { status, headers, json }: Response): void {
  const [method, target] = line.toLowerCase().split(" ");
  const path = target.split("?")[0];
  const { responses } = PATHS[path]?.[method] ?? PATHS[path.replace(/^(\/v1\/\w+\/).*/, "$1{key}")][method];
  const described = status === 200 ? responses[status] : (responses[status] ?? responses.default);
  const describedHeaders = Object.keys(described.headers ?? {}).map((name) => name.toLowerCase());
  for (const name of Object.keys(headers).filter((header) => header.startsWith("x-cache"))) {
    expect(describedHeaders).toContain(name);
  }
  if (method === "head") return;
  const type = headers["content-type"]!.split(";")[0];
  expect(Object.keys(described.content)).toContain(type);
  if (json !== undefined) z.fromJSONSchema(described.content[type].schema).parse(json);
}
