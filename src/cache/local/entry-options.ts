import { LIKE, type NearMiss, nearMissError } from "../../model/near-misses.js";
import { refuse } from "../../model/option-checks.js";
import { parseTtlMs, throwIf } from "../../model/validate.js";
import type { EntryOptions } from "./options.js";

const NEAR_MISSES: NearMiss[] = [
  { like: LIKE.ttl, names: ["ttlMs"], advice: "use ttlMs, in milliseconds" },
  { like: LIKE.pinned, names: ["pinned"], advice: "use pinned" },
  { like: LIKE.idle, advice: "idleMs is an option of the whole cache" },
  { like: LIKE.condition, advice: "a write here takes no condition; use getOrSet or has" },
];
const CLEAR_NEAR_MISSES: NearMiss[] = [LIKE.prefix, LIKE.match].map((like) => ({
  like,
  advice: "clear removes every entry; use deleteMany",
}));

/** Names that resemble no option, so that a program which passes extras pays for the patterns once. */
const harmless = new Set<string>();
const MAX_HARMLESS_NAMES = 100;

/** Returns the TTL in whole milliseconds; 0 for the default. Options that mean nothing here are ignored. */
export function checkEntryOptions(options: EntryOptions): number {
  if (typeof options !== "object" || options === null)
    refuse("the options", "an object such as { ttlMs }", options);
  const { pinned = false } = options;
  if (typeof pinned !== "boolean") refuse("pinned", "true or false", pinned);
  for (const name in options) {
    if (name !== "ttlMs" && name !== "pinned" && !harmless.has(name)) checkExtra(name, options);
  }
  return parseTtlMs(options.ttlMs);
}

/** The shared cache's `clear` takes a prefix, which here would empty the whole cache. */
export function checkClearOptions(options: unknown): void {
  if (typeof options !== "object" || options === null) return;
  throwIf(nearMissError("option", new Map(Object.entries(options)), CLEAR_NEAR_MISSES));
}

function checkExtra(name: string, options: EntryOptions): void {
  if (nearMissError("option", new Map([[name, true]]), NEAR_MISSES) === undefined) {
    if (harmless.size < MAX_HARMLESS_NAMES) harmless.add(name);
    return;
  }
  const given = [name, "ttlMs", "pinned"].map((each) => [each, Reflect.get(options, each)] as const);
  throwIf(nearMissError("option", new Map(given), NEAR_MISSES));
}
