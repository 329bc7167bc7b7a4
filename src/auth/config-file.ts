import { readFileSync } from "node:fs";
import { LineCounter, parseDocument, visit } from "yaml";
import { CacheError, messageOf } from "../model/errors.js";
import { MIB } from "../model/limits.js";

const MAX_FILE_BYTES = 4 * MIB;

export function fileError(path: string, cause: string): CacheError {
  return new CacheError("BAD_REQUEST", `${path}: ${cause}`);
}

const READ_CAUSES: Record<string, string> = {
  ENOENT: "there is no such file",
  EACCES: "this user may not read it",
  EISDIR: "it is a directory, not a file",
};

export function readFileBytes(path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    throw fileError(path, READ_CAUSES[(error as NodeJS.ErrnoException).code ?? ""] ?? messageOf(error));
  }
}

/** Settings start with an ASCII character, so a zero byte beside it gives UTF-16 away without a mark. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || first === 0) return "utf-16be";
  return "utf-8";
}

/** UTF-8 or UTF-16, with or without a byte-order mark, with any line ends. A code page is not guessed. */
export function decodeText(bytes: Uint8Array, path: string): string {
  if (bytes.length > MAX_FILE_BYTES) throw fileError(path, "the file is larger than 4 MiB");
  const text = new TextDecoder(encodingOf(bytes))
    .decode(bytes)
    .replace(/^\uFEFF+/, "")
    .replace(/\r+\n|\r/g, "\n");
  const damagedAt = text.search(/[\uFFFD\0]/);
  if (damagedAt >= 0) {
    const line = text.slice(0, damagedAt).split("\n").length;
    throw fileError(path, `line ${line} is not UTF-8 or UTF-16 text; save the file as UTF-8`);
  }
  return text;
}

/** The parser's own messages quote the source, which may be a secret. */
const SYNTAX_CAUSES: Record<string, string> = {
  DUPLICATE_KEY: "a key is given twice",
  TAB_AS_INDENT: "a tab is used to indent; use spaces",
  BAD_INDENT: "the indentation is wrong, or a bracket is not closed",
  MISSING_CHAR: "a quote, comma, colon, dash or bracket is missing",
  MULTIPLE_DOCS: "a second document starts; keep to one",
  BAD_DQ_ESCAPE: "a backslash in double quotes starts no known escape; use single quotes",
  BLOCK_AS_IMPLICIT_KEY: 'the indentation is wrong, or a value that contains ": " needs quotes',
  TAG_RESOLVE_FAILED: 'a value that starts with "!" needs quotes',
  BAD_SCALAR_START: "a value that starts with punctuation needs quotes",
};

/** What pasting brings along. The parser stumbles over these without knowing why, often a line later. */
const PASTED_CAUSES: [RegExp, string][] = [
  [/^ *```/m, "this is a Markdown fence; remove it"],
  [/^ *\/[/*]/m, "a comment must start with #"],
  [/(?<=^ *-?|^[ -]*"?[\w-]+"?:)\u00a0/m, "this is a no-break space; use a plain one"],
];

/**
 * Parses YAML or JSON into objects, arrays, strings and nulls. Numbers and booleans stay as they were
 * written, so that quotes make no difference and a token such as 007 keeps its zeros. An empty file is null.
 */
export function parseConfig(text: string, path: string): unknown {
  const lineCounter = new LineCounter();
  const refuse = (offset: number, cause: string): CacheError => {
    const { line, col } = lineCounter.linePos(offset);
    return fileError(path, `line ${line}, column ${col}: ${cause}`);
  };
  const document = parseDocument(text, {
    schema: "failsafe",
    customTags: ["null"],
    stringKeys: true,
    merge: true,
    prettyErrors: false,
    lineCounter,
  });
  const problem = document.errors.at(0) ?? document.warnings.at(0);
  if (problem) {
    const pasted = PASTED_CAUSES.find(([pattern]) => pattern.test(text));
    if (pasted) throw refuse(text.search(pasted[0]), pasted[1]);
    throw refuse(problem.pos[0], SYNTAX_CAUSES[problem.code] ?? "this is not valid YAML or JSON");
  }
  visit(document, {
    Alias(_, alias) {
      if (alias.resolve(document)) return;
      throw refuse(alias.range?.[0] ?? 0, 'a value that starts with "*" needs quotes');
    },
  });
  try {
    return document.toJS();
  } catch {
    throw fileError(path, "its aliases expand too far, or merge what is not a mapping");
  }
}

export function readTextFile(path: string): string {
  return decodeText(readFileBytes(path), path);
}

/** Errors name the file and the line, and never quote its contents. */
export function readConfigFile(path: string): unknown {
  return parseConfig(readTextFile(path), path);
}
