import { createRequire } from "node:module";
import type * as Yaml from "yaml";
import type { CacheError } from "../model/errors.js";
import { fileError, readTextFile } from "./text-file.js";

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
  // Loaded here, since most starts read no file.
  const { LineCounter, parseDocument, visit } = createRequire(import.meta.url)("yaml") as typeof Yaml;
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

/** Errors name the file and the line, and never quote its contents. */
export function readConfigFile(path: string): unknown {
  return parseConfig(readTextFile(path), path);
}
