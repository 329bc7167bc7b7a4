import { isIP } from "node:net";
import { z } from "zod";
import { UNEXPANDED } from "../../auth/tokens.js";
import type { Seed } from "../../membership/options.js";
import { messageOf } from "../../model/errors.js";
import { formatAddress, type ListenAddress } from "../../model/listen-address.js";
import { hasPlaceholder } from "../../model/placeholders.js";
import { formatDuration, formatSize, parseDurationMs, parseSizeBytes } from "../../model/units.js";
import { flagOf, variableOf } from "./setting.js";

/**
 * A type of setting. Flags, variables and files supply text; `startNode` may also supply the
 * `Input` type. A refusal's message completes "--name: ", and never quotes a secret.
 */
export interface Kind<Value, Input> {
  schema: z.ZodType<Value, Input>;
  /** Names the value in `--help`. Empty for a switch. */
  placeholder: string;
  /** Whether its flag may be repeated. */
  isList: boolean;
  /** The value as a person would write it, for `--help`, the manual and `/config`. */
  show(value: Value): string | number | boolean;
}

interface Range {
  min?: number;
  max?: number;
}

const MAX_NAME_BYTES = 255;
const HIDDEN = "(hidden)";
const asIs = (value: string): string => value;
const quote = (value: unknown): string => JSON.stringify(String(value).slice(0, 100));

function refuse(message: string): never {
  throw new Error(message);
}

function kind<Value, Input>(
  placeholder: string,
  input: z.ZodType<Input, Input>,
  read: (input: Input) => Value,
  show: Kind<Value, Input>["show"],
): Kind<Value, Input> {
  const schema = input.transform((given, context) => {
    try {
      return read(given);
    } catch (error) {
      context.addIssue(messageOf(error));
      return z.NEVER;
    }
  });
  return { schema, placeholder, show, isList: input.safeParse([]).success };
}

const TEXT = z.string("needs a single value, as text");
const TEXT_OR_NUMBER = z.union([z.string(), z.number()], "needs a single value");
const TEXTS = z.union([z.string(), z.array(z.string()).readonly()], "needs a value, or a list of values");

/** Items may be given as a list, between commas, or both. */
function itemsOf(given: string | readonly string[]): string[] {
  return [given].flat().flatMap((part) => part.split(",").flatMap((item) => item.trim() || []));
}

function quantity(
  placeholder: string,
  parse: (text: string) => number,
  format: (value: number) => string | number,
  { min = 0, max = Number.MAX_SAFE_INTEGER }: Range,
): Kind<number, string | number> {
  const read = (given: string | number): number => {
    const value = typeof given === "string" ? parse(given) : given;
    if (!Number.isInteger(value)) refuse(`${quote(given)} is not a whole number`);
    if (value < min) refuse(`${quote(given)} is too small; the least is ${format(min)}`);
    if (value > max) refuse(`${quote(given)} is too large; the most is ${format(max)}`);
    return value;
  };
  return kind(placeholder, TEXT_OR_NUMBER, read, (value) => (value === 0 ? 0 : format(value)));
}

/** Templates write numbers as `100.0` or `1e+06`. `1.000` is refused, since it may mean a thousand. */
const WHOLE_NUMBER = /^[+-]?\d+(\.0|(\.\d+)?e\+?\d+)?$/i;

export function count(range: Range = {}): Kind<number, string | number> {
  const parse = (text: string): number =>
    WHOLE_NUMBER.test(text.trim())
      ? Number(text)
      : refuse(`${quote(text)} is not a whole number; use digits only`);
  return quantity("count", parse, (value) => value, range);
}

/** Milliseconds. Letter case is free, except that `M` could be meant as months. */
export function duration(range: Range = {}): Kind<number, string | number> {
  const fold = (text: string): string => text.replace(/MS|[DHS]/g, (unit) => unit.toLowerCase());
  return quantity("duration", (text) => parseDurationMs(fold(text)), formatDuration, range);
}

/** Bytes. */
export function size(range: Range = {}): Kind<number, string | number> {
  return quantity("size", parseSizeBytes, formatSize, range);
}

export function choice<const T extends string>(
  choices: readonly T[],
  placeholder = choices.join("|"),
): Kind<T, T> {
  const read = (given: string): T =>
    choices.find((known) => known === given.trim().toLowerCase()) ??
    refuse(`${quote(given)} is not one of ${choices.join(", ")}`);
  return kind(placeholder, TEXT, read, (value) => value) as Kind<T, T>;
}

export const toggle: Kind<boolean, boolean | string> = {
  schema: z.union([z.boolean(), z.string().trim().pipe(z.stringbool())], {
    error: ({ input }) => `${quote(input)} is neither true nor false`,
  }),
  placeholder: "",
  isList: false,
  show: (value) => value,
};

export const text = kind("text", TEXT, asIs, asIs);

export const name = kind(
  "name",
  TEXT,
  (given) => {
    if (!given.isWellFormed()) refuse("a name must be well-formed Unicode");
    if (Buffer.byteLength(given) > MAX_NAME_BYTES) refuse(`a name has at most ${MAX_NAME_BYTES} bytes`);
    return given.trim();
  },
  asIs,
);

export const names = kind("names", TEXTS, itemsOf, (value) => value.join(","));

export const file = kind("file", TEXT, (given) => given.trim() || refuse("needs the path of a file"), asIs);

/** An empty one is refused: it is what an unset shell variable leaves, and would turn the check off. */
export function tokens(key: "authToken" | "peerToken"): Kind<string[], string | readonly string[]> {
  const read = (given: string | readonly string[]): string[] => {
    const items = itemsOf(given);
    if ([given, items].flat().some(hasPlaceholder)) {
      refuse(
        `${UNEXPANDED}; put the token itself in ${variableOf(key)}, or in the file of ${flagOf(key)}-file`,
      );
    }
    return items.length > 0 ? items : refuse("is empty; give a token, or leave it out");
  };
  return kind("tokens", TEXTS, read, (value) => (value.length === 0 ? "" : HIDDEN));
}

export const redisUrls = kind(
  "urls",
  TEXTS,
  // A password may hold a comma, so only one that is followed by a scheme separates.
  (given) =>
    [given]
      .flat()
      .flatMap((part) => part.trim().split(/\s*,\s*(?=rediss?:\/\/)/i))
      .map((url) =>
        /^rediss?:\/\//i.test(url) && URL.canParse(url)
          ? url
          : refuse(
              hasPlaceholder(url)
                ? `variables are not expanded; put the URL itself in ${variableOf("redisUrl")}`
                : "write it like redis://user:password@host:6379/0, with the password percent-encoded",
            ),
      ),
  (urls) => urls.map((url) => url.replace(/\/\/.*@/s, `//${HIDDEN}@`).replace(/[?#].*/s, "")).join(","),
);

function readHost(given: string): string {
  const bare = given.trim().replace(/^\[(.*)\]$/, "$1");
  if (isIP(bare) !== 0 || /^(?![\d.]+$)\w[\w.-]{0,252}$/.test(bare)) return bare;
  return refuse(`${quote(given)} is not a host name or an IP address`);
}

function readAddress(given: string, example: string): ListenAddress {
  const match = /^(\[[^\]]+\]|[^:[\]]*):(\d+)$/.exec(given.trim());
  if (match === null) refuse(`${quote(given)} is not an address; write it like ${example}`);
  if (Number(match[2]) > 65_535) refuse(`${quote(given)} has a port above 65535`);
  return { host: match[1] && readHost(match[1]), port: Number(match[2]) };
}

export function isWildcard(host: string): boolean {
  return /^[0:.]*$/.test(host);
}

export const host = kind(
  "host",
  TEXT,
  (given) =>
    isWildcard(readHost(given))
      ? refuse(`${quote(given)} cannot be dialled; name one address`)
      : readHost(given),
  asIs,
);

const readListener = (given: string): ListenAddress =>
  readAddress(given, "127.0.0.1:8080, [::1]:8080, or :8080 for every interface");

export const listener = kind("host:port", TEXT, readListener, formatAddress);

export const optionalListener = kind(
  "host:port|off",
  TEXT,
  (given): ListenAddress | "off" => (given.trim().toLowerCase() === "off" ? "off" : readListener(given)),
  (value) => (value === "off" ? value : formatAddress(value)),
);

function readEndpoint(given: string, example: string): string {
  const address = readAddress(given, example);
  if (isWildcard(address.host) || address.port === 0)
    refuse(`${quote(given)} needs a host and a port to dial`);
  return formatAddress(address);
}

export const endpoint = kind("host:port", TEXT, (given) => readEndpoint(given, "10.0.0.1:50051"), asIs);

function readSeed(given: string): Seed {
  const at = given.lastIndexOf("@");
  const address = readEndpoint(given.slice(at + 1), "10.0.0.1:7946 or n1@10.0.0.1:7946");
  return { id: given.slice(0, Math.max(at, 0)), address };
}

export const seeds = kind(
  "addresses",
  TEXTS,
  // A seed listed twice would count twice towards the majority that forms a cluster.
  (given) => [
    ...new Map(
      itemsOf(given)
        .map(readSeed)
        .map((seed) => [seed.address, seed]),
    ).values(),
  ],
  (value) => value.map(({ id, address }) => (id ? `${id}@${address}` : address)).join(","),
);
