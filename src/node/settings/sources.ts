import { dirname, resolve } from "node:path";
import { readConfigFile } from "../../auth/config-file.js";
import { fileError } from "../../auth/text-file.js";
import { CacheError } from "../../model/errors.js";
import { file } from "./kinds.js";
import { SETTINGS } from "./schema.js";
import { flagOf, VARIABLE_PREFIX, variableOf } from "./setting.js";

/** A value for one setting, not yet checked. */
export interface Given {
  key: string;
  value: unknown;
  /** Where the person wrote it, in their spelling: `--max-bytes`, `node.yaml: max-bytes`. */
  origin: string;
}

export const CONFIG_VARIABLE = variableOf("config");

/** Read by the client commands, so a shell may well hold them. */
const OTHER_VARIABLES = [CONFIG_VARIABLE, ...["endpoint", "token", "tokenFile"].map(variableOf)];

const KEYS = [...SETTINGS.keys()];
const squash = (name: string): string => name.replace(/[-_\s]/g, "").toLowerCase();

/** By camel-case key, as the command-line parser gives them. */
export function fromFlags(flags: Record<string, unknown>): Given[] {
  return KEYS.filter((key) => flags[key] !== undefined).map((key) => ({
    key,
    value: flags[key],
    origin: `--${flagOf(key)}`,
  }));
}

/** An empty variable counts as unset, which is how templates leave one. */
export function fromVariables(variables: NodeJS.ProcessEnv): Given[] {
  return KEYS.flatMap((key) => {
    const origin = variableOf(key);
    return variables[origin] ? [{ key, value: variables[origin], origin }] : [];
  });
}

/** These only earn a warning, because Kubernetes makes some up for a service of the same name. */
export function unknownVariables(variables: NodeJS.ProcessEnv): string[] {
  const known = new Set([...KEYS.map(variableOf), ...OTHER_VARIABLES]);
  return Object.keys(variables).filter((name) => name.startsWith(VARIABLE_PREFIX) && !known.has(name));
}

export function fromOptions(options: object): Given[] {
  return Object.entries(options as Record<string, unknown>).flatMap(([key, value]) => {
    if (value === undefined) return [];
    if (SETTINGS.has(key)) return [{ key, value, origin: key }];
    throw new CacheError("BAD_REQUEST", notASetting(key, String));
  });
}

/** Keys may be in kebab, snake or camel case. A key with no value is unset. Paths start from the file. */
export function fromFile(path: string): Given[] {
  const contents = readConfigFile(path) ?? {};
  if (typeof contents !== "object" || Array.isArray(contents)) {
    throw fileError(path, 'it must be a mapping of settings, with lines such as "max-bytes: 1GiB"');
  }
  const spellings = new Map<string, string>();
  return Object.entries(contents as Record<string, unknown>).flatMap(([spelling, value]) => {
    const key = KEYS.find((known) => squash(known) === squash(spelling));
    if (key === undefined) throw fileError(path, notASetting(spelling, flagOf));
    if (spellings.has(key))
      throw fileError(path, `${spellings.get(key)} and ${spelling} are the same setting`);
    spellings.set(key, spelling);
    if (value === null) return [];
    const located =
      SETTINGS.get(key)?.kind === file && typeof value === "string" && value.trim() !== ""
        ? resolve(dirname(path), value.trim())
        : value;
    return [{ key, value: located, origin: `${path}: ${spelling}` }];
  });
}

function notASetting(name: string, spell: (key: string) => string): string {
  // What follows a missing space or an equals sign is a value, and may be a secret.
  const shown = name.replace(/[:=].*/s, "").slice(0, 100);
  const [nearest] = KEYS.map((key) => ({ key, edits: editDistance(squash(key), squash(shown)) }))
    .filter(({ edits }) => edits <= 2)
    .sort((a, b) => a.edits - b.edits);
  const advice = nearest ? `did you mean ${spell(nearest.key)}?` : "hypercache serve --help lists them";
  return `${JSON.stringify(shown)} is not a setting; ${advice}`;
}

function editDistance(a: string, b: string): number {
  let above = Array.from({ length: b.length + 1 }, (_, column) => column);
  for (let line = 0; line < a.length; line++) {
    const row = [line + 1];
    for (let column = 0; column < b.length; column++) {
      row.push(
        Math.min(row[column] + 1, above[column + 1] + 1, above[column] + Number(a[line] !== b[column])),
      );
    }
    above = row;
  }
  return above[b.length];
}
