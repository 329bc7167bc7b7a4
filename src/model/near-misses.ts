/**
 * Where unknown names are allowed, as in a URL's query, one that only resembles a real name is still
 * refused: ignoring `maxAge` would store a value for ever. The patterns are for names in lower case and
 * without punctuation.
 */
import { badRequest, type CacheError } from "./errors.js";

const WHOSE = "(x?cache|x|default|std|entry|item|key)?";
const LIFETIME =
  "(t{2,3}l|tll|timetolive|s?maxage|life(time|span)|validfor|exp|[ep]x|p?expir(es?|y|ation)(after(write)?|time|date|ttl)?)";
const UNIT = "(ms|msecs?|millis|milliseconds|s|secs?|seconds|mins?|minutes|hours|days)?";

export const LIKE = {
  ttl: new RegExp(`^${WHOSE}${LIFETIME}(in|at)?${UNIT}$`),
  idle: new RegExp(`^((max)?idle(time|timeout)?|tti|timetoidle|expireafteraccess)${UNIT}$`),
  pinned: /^(is)?pin(ned)?$/,
  condition: /^(nx|xx|(only)?if(absent|missing|present|(not)?exists?|version|(none)?match))$/,
  consistency: /^(read|write)?consisten(cy|t)(level)?$/,
  prefix: /^((key)?prefix(es)?|startswith)$/,
  match: /^(match(es)?|pattern|glob)$/,
  cursor: /^(next)?cursor$/,
  limit: /^(limit|pagesize)$/,
  encoding: /^(value)?enc(oding)?$/,
};

const MAX_NAME_LENGTH = 40;
const ASKS_FOR_NOTHING: unknown[] = [undefined, null, false, "false", ""];

export interface NearMiss {
  like: RegExp;
  /** The real names, if there are any. Where one of them is given, what resembles it is only an extra. */
  names?: readonly string[];
  /** What to do instead. */
  advice: string;
}

/** Empty for a name that is too long to resemble any. */
export function plainName(name: string): string {
  return name.length > MAX_NAME_LENGTH ? "" : name.toLowerCase().replace(/[^a-z\d]/g, "");
}

/** The refusal of the first name in `given` that is a near miss. A name that asks for nothing is let through. */
export function nearMissError(
  what: string,
  given: ReadonlyMap<string, unknown>,
  nearMisses: readonly NearMiss[],
): CacheError | undefined {
  const isGiven = (name: string): boolean => !ASKS_FOR_NOTHING.includes(given.get(name));
  for (const name of given.keys()) {
    if (!isGiven(name)) continue;
    const plain = plainName(name);
    const missed = nearMisses.find(({ like, names }) => !names?.some(isGiven) && like.test(plain));
    if (missed) return badRequest(`unknown ${what} ${JSON.stringify(name)}; ${missed.advice}`);
  }
  return undefined;
}
