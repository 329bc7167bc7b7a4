import { CacheError } from "./errors.js";

/** Matching costs at most the key's length times this. */
export const MAX_GLOB_CHARACTERS = 512;

/** Accepts one code point. */
type Test = (point: number) => boolean;
type Token = Test | "star";

const ANY: Test = () => true;

/**
 * Compiles a pattern over whole keys: `*` is any run of characters, `?` is one, `[a-z_]` is one of a
 * set, `[^a-z]` or `[!a-z]` is one outside it, and `\` takes the next character as it is. A character
 * is a code point. The empty pattern matches every key. Throws a CacheError for a malformed one.
 */
export function compileGlob(pattern: string): (key: string) => boolean {
  if (pattern === "") return () => true;
  const tokens = tokenize(pattern);
  return (key) => matches(tokens, key);
}

function tokenize(pattern: string): Token[] {
  // Reversed, so that `pop` takes the next character. The slice bounds the work on a huge pattern.
  const rest = Array.from(pattern.slice(0, 2 * MAX_GLOB_CHARACTERS + 1)).reverse();
  if (rest.length > MAX_GLOB_CHARACTERS) throw malformed(`is over ${MAX_GLOB_CHARACTERS} characters long`);
  const tokens: Token[] = [];
  while (rest.length > 0) {
    if (take(rest, "*")) tokens.push("star");
    else if (take(rest, "?")) tokens.push(ANY);
    else if (take(rest, "[")) tokens.push(takeSet(rest));
    else {
      const literal = takeLiteral(rest);
      tokens.push((point) => point === literal);
    }
  }
  return tokens;
}

function take(rest: string[], character: string): boolean {
  if (rest.at(-1) !== character) return false;
  rest.pop();
  return true;
}

function takeLiteral(rest: string[]): number {
  take(rest, "\\");
  const point = rest.pop()?.codePointAt(0);
  if (point === undefined) throw malformed("ends with a lone \\; write \\\\ for the character itself");
  return point;
}

function takeSet(rest: string[]): Test {
  const negated = take(rest, "^") || take(rest, "!");
  const ranges: [low: number, high: number][] = [];
  while (!take(rest, "]")) {
    if (rest.length === 0) throw malformed("has a [ with no ]; write \\[ for the character itself");
    const first = takeLiteral(rest);
    const isRange = rest.length > 1 && rest.at(-2) !== "]" && take(rest, "-");
    const last = isRange ? takeLiteral(rest) : first;
    ranges.push([Math.min(first, last), Math.max(first, last)]);
  }
  if (ranges.length === 0) throw malformed("has an empty set; write \\] for the character itself");
  return (point) => ranges.some(([low, high]) => low <= point && point <= high) !== negated;
}

/** Only the latest star is ever stretched: whatever an earlier one could swallow, it can too. */
function matches(tokens: Token[], key: string): boolean {
  let next = 0;
  let at = 0;
  let afterStar = -1;
  let starEnd = 0;
  while (at < key.length) {
    const token = tokens.at(next);
    if (token === "star") {
      afterStar = ++next;
      if (afterStar === tokens.length) return true;
      starEnd = at;
    } else if (token?.(key.codePointAt(at)!)) {
      next++;
      at += widthAt(key, at);
    } else if (afterStar < 0) {
      return false;
    } else {
      next = afterStar;
      at = starEnd += widthAt(key, starEnd);
    }
  }
  while (tokens[next] === "star") next++;
  return next === tokens.length;
}

function widthAt(text: string, index: number): number {
  return text.codePointAt(index)! > 0xffff ? 2 : 1;
}

function malformed(problem: string): CacheError {
  return new CacheError("BAD_REQUEST", `the match pattern ${problem}`);
}
