/** The names that each route refuses in a query, a body or a header. Any other unknown name is ignored. */
import { badRequest } from "../model/errors.js";
import { LIKE, type NearMiss, nearMissError, plainName } from "../model/near-misses.js";
import { throwIf } from "../model/validate.js";
import type { HttpRequest } from "./route.js";

const onlyAs = (name: keyof typeof LIKE): NearMiss => ({
  like: LIKE[name],
  names: [name],
  advice: `use ${name}`,
});
const GRPC_ONLY = "only gRPC and the clients offer it";

const CONDITION = { like: LIKE.condition, advice: GRPC_ONLY };
const NOT_IN_A_PUT = [
  CONDITION,
  { like: LIKE.pinned, advice: GRPC_ONLY },
  { like: LIKE.idle, advice: "entries here expire only by their TTL" },
];
const FOR_EACH_ITEM = [{ like: LIKE.ttl, advice: "give each item its ttl_ms" }, ...NOT_IN_A_PUT];
const CONSISTENCY_IN_A_BODY = { like: LIKE.consistency, advice: "give consistency in the query" };

const IN_A_QUERY = {
  read: [onlyAs("consistency")],
  put: [
    onlyAs("consistency"),
    { like: LIKE.ttl, names: ["ttl", "ttl_ms"], advice: "use ttl, as in ttl=30s, or ttl_ms" },
    ...NOT_IN_A_PUT,
  ],
  batchPut: [onlyAs("consistency"), ...FOR_EACH_ITEM],
  delete: [onlyAs("consistency"), CONDITION],
  keys: (["consistency", "prefix", "match", "cursor", "limit"] as const).map(onlyAs),
  clear: [LIKE.prefix, LIKE.match].map((like) => ({
    like,
    advice: "this route empties the whole cache; gRPC and the clients can clear a prefix",
  })),
} satisfies Record<string, NearMiss[]>;

const IN_A_BODY = {
  keys: [CONSISTENCY_IN_A_BODY, CONDITION],
  items: [CONSISTENCY_IN_A_BODY, ...FOR_EACH_ITEM],
  item: [{ like: LIKE.ttl, names: ["ttl_ms"], advice: "use ttl_ms, in milliseconds" }, ...NOT_IN_A_PUT],
} satisfies Record<string, NearMiss[]>;

const ITEM_FIELDS = ["key", "value", "value_encoding", "ttl_ms"];
const BINARY_ENCODING = /^\s*(hex|b(ase)?[-_ ]?\d\d[-_ ]?(url)?)\s*$/i;

export function checkQuery(route: keyof typeof IN_A_QUERY, query: ReadonlyMap<string, string>): void {
  throwIf(nearMissError("query parameter", query, IN_A_QUERY[route]));
}

/** Replies give the TTL in a header, so callers try one. Standard headers, such as `Expires`, are ignored. */
export function checkTtlHeaders({ headers, query }: HttpRequest): void {
  if (query.has("ttl") || query.has("ttl_ms")) return;
  const name = Object.keys(headers).find((each) => each.includes("ttl") && LIKE.ttl.test(plainName(each)));
  if (name !== undefined)
    throw badRequest(`unknown header "${name}"; give the TTL in the query, as in ttl=30s`);
}

export function checkFields(part: keyof typeof IN_A_BODY, fields: Record<string, unknown>): void {
  if (Object.keys(fields).every((name) => ITEM_FIELDS.includes(name))) return;
  throwIf(nearMissError("field", new Map(Object.entries(fields)), IN_A_BODY[part]));
}

/** For an item whose `value_encoding` is not `base64`: its digits would be stored in place of its bytes. */
export function checkMeantAsText(item: Record<string, unknown>): void {
  for (const [name, encoding] of Object.entries(item)) {
    if (
      !LIKE.encoding.test(plainName(name)) ||
      typeof encoding !== "string" ||
      !BINARY_ENCODING.test(encoding)
    )
      continue;
    throw badRequest(`${JSON.stringify(name)} is not understood; for bytes, give "value_encoding": "base64"`);
  }
}
