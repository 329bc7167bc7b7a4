/**
 * The request target is read here and not by `URL`, which would resolve `..`, turn `\` into `/` and
 * replace bad UTF-8, so that two keys could become one.
 */
import { CacheError } from "../model/errors.js";

export function splitTarget(target: string): { path: string; search: string } {
  const relative = target.replace(/^https?:\/\/[^/?]*/i, "");
  const mark = relative.indexOf("?");
  return mark < 0
    ? { path: relative, search: "" }
    : { path: relative.slice(0, mark), search: relative.slice(mark + 1) };
}

export function percentDecode(text: string, what: string): string {
  try {
    // Node gives each byte that was sent unescaped as one character.
    return decodeURIComponent(text.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`));
  } catch {
    throw new CacheError("BAD_REQUEST", `${what} is not percent-encoded UTF-8; write a % as %25`);
  }
}

export function parseQuery(search: string): Map<string, string> {
  const query = new Map<string, string>();
  for (const pair of search.split("&")) {
    if (pair === "") continue;
    const [name, ...rest] = pair
      .split("=")
      .map((part) => percentDecode(part.replaceAll("+", " "), "the query"));
    if (query.has(name)) {
      throw new CacheError("BAD_REQUEST", `the query gives ${JSON.stringify(name.slice(0, 40))} twice`);
    }
    query.set(name, rest.join("="));
  }
  return query;
}

/** Absent or empty is 0, the default. */
export function parseLimit(query: ReadonlyMap<string, string>): number {
  const text = query.get("limit") ?? "";
  if (/^\d{0,15}$/.test(text)) return Number(text);
  throw new CacheError("BAD_REQUEST", "the limit must be a whole number, 0 or more");
}
