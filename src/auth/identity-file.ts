import { z } from "zod";
import { hasPlaceholder } from "../model/placeholders.js";
import { SCOPES, type Grant } from "./access.js";
import { parseConfig } from "./config-file.js";
import { decodeText, fileError } from "./text-file.js";
import { isToken, TOKEN_FORM, UNEXPANDED } from "./tokens.js";

export interface Identity extends Grant {
  tokens: string[];
  /** Names in a client certificate: its common name, or a DNS, URI or e-mail alternative name. */
  certificates: string[];
}

const expected = (what: string): { error: (issue: { input?: unknown }) => string } => ({
  error: ({ input }) => (input === undefined ? "is missing" : `must be ${what}`),
});

/** A lone value stands for a list of one. */
function listOf<T extends z.ZodType>(item: T): z.ZodType<z.output<T>[]> {
  return z.preprocess(
    (value) => (typeof value === "string" ? [value] : value),
    z.array(item, expected("a value or a list")).min(1, "must not be empty"),
  );
}

/** Keys are matched in any letter case. An unknown one is refused: a misspelt `prefixes` would grant all. */
function mapping<S extends z.ZodRawShape>(shape: S): z.ZodType<z.output<z.ZodObject<S>>> {
  const known = Object.keys(shape).join(", ");
  return z.preprocess(
    (value, context) => {
      if (typeof value !== "object" || value === null || Array.isArray(value)) return value;
      const entries = Object.entries(value).map(([key, field]): [string, unknown] => [
        key.trim().toLowerCase(),
        field,
      ]);
      const folded = Object.fromEntries(entries);
      if (Object.keys(folded).length < entries.length) context.addIssue("gives a key twice");
      return folded;
    },
    z.strictObject(shape, {
      error: (issue) =>
        issue.code === "unrecognized_keys"
          ? `has an unknown key${quoteIfWord(issue.keys[0])}; the keys are ${known}`
          : `must be a mapping with the keys ${known}`,
    }),
  );
}

/** A slip such as `token:abc` turns a secret into a key, so only what looks like a word is repeated. */
function quoteIfWord(key: string): string {
  return /^[a-z_-]{1,16}$/.test(key) ? ` "${key}"` : "";
}

const text = z.string(expected("text"));
const name = text.trim().min(1, "must not be empty");
const token = text
  .trim()
  .refine(
    (given) => !hasPlaceholder(given),
    `${UNEXPANDED}; write the token itself and mount this file as a secret, or use auth-token-file or HYPERCACHE_AUTH_TOKEN`,
  )
  .refine(isToken, `is not usable: ${TOKEN_FORM}`);
const scope = text
  .trim()
  .toLowerCase()
  .pipe(z.enum(SCOPES, `must be one of ${SCOPES.join(", ")}`));

const FILE = mapping({
  identities: z.array(
    mapping({
      name,
      token: listOf(token).optional(),
      certificate: listOf(name).optional(),
      scopes: z.preprocess((value) => (typeof value === "string" ? value.split(",") : value), listOf(scope)),
      prefixes: listOf(text.min(1, "must not be empty; leave prefixes out to allow every key")).optional(),
    }),
    expected("a list"),
  ),
});

/** Reads the file that `auth-config` names. Errors give the file, the key and the cause, and no value. */
export function parseIdentityFile(bytes: Uint8Array, path: string): Identity[] {
  const contents = parseConfig(decodeText(bytes, path), path);
  if (contents === null) throw fileError(path, 'the file is empty; to admit nobody, write "identities: []"');
  const parsed = FILE.safeParse(contents);
  if (!parsed.success) {
    const { issues } = parsed.error;
    const issue = issues.find(({ code }) => code === "unrecognized_keys") ?? issues[0];
    throw fileError(path, `${z.core.toDotPath(issue.path) || "the file"} ${issue.message}`);
  }
  const holders = new Map<string, number>();
  return parsed.data.identities.map(({ token = [], certificate = [], ...grant }, index) => {
    if (token.length + certificate.length === 0) {
      throw fileError(path, `identities[${index}] needs a token or a certificate`);
    }
    for (const [key, values] of Object.entries({ token, certificate })) {
      for (const value of values) {
        const holder = holders.get(`${key} ${value}`) ?? index;
        if (holder !== index) {
          throw fileError(path, `identities[${index}].${key} is also given to identities[${holder}]`);
        }
        holders.set(`${key} ${value}`, index);
      }
    }
    return { ...grant, tokens: token, certificates: certificate };
  });
}

/** What is valid and taken literally, but was probably meant otherwise. It quotes no token. */
export function doubtsAbout(identities: readonly Identity[]): string[] {
  return identities.flatMap(({ tokens, certificates, prefixes = [] }, index) => {
    const doubts = (key: string, values: readonly string[]): string[] =>
      values.flatMap((value) => {
        const advice = adviceOn(value);
        return advice
          ? `identities[${index}].${key}: ${JSON.stringify(value)} is taken literally; ${advice}`
          : [];
      });
    return [
      ...doubts("prefixes", prefixes),
      // Spaces and commas are usual in a common name, and a wildcard is a name like any other.
      ...doubts(
        "certificate",
        certificates.filter((name) => /^\S+,|\$/.test(name)),
      ),
      ...(tokens.some((token) => token.includes(","))
        ? [`identities[${index}].token has a comma, and is one token; ${AS_A_LIST}`]
        : []),
    ];
  });
}

const AS_A_LIST = 'write several as a list, like ["a", "b"]';

function adviceOn(value: string): string | undefined {
  if (hasPlaceholder(value)) return "variables are not expanded";
  if (/[,;]|\S\s+\S/.test(value)) return AS_A_LIST;
  if (/[*?]|^\^|\[.+\]/.test(value))
    return "a prefix is not a pattern, and covers every key that starts with it";
  return value === value.trim() ? undefined : "so is the white space around it";
}
