import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { CacheError } from "../../src/model/errors.js";
import { compileGlob, MAX_GLOB_CHARACTERS } from "../../src/model/glob.js";

const RUNS = { seed: 7, numRuns: 3_000 };

test.each([
  ["", "anything", true],
  ["user:*", "user:", true],
  ["user:*", "a-user:1", false],
  ["*:7", "user:7:7", true],
  ["?", "😀", true],
  ["??", "😀", false],
  ["a*", "a\n/b", true],
  ["[a-c_]", "_", true],
  ["[^a-c]", "b", false],
  ["[!a-c]", "d", true],
  ["[a-]", "-", true],
  ["[\\]]", "]", true],
  ["\\*", "*", true],
  ["\\*", "a", false],
  ["a.c", "abc", false],
])("%j against %j is %s", (pattern, key, matches) => {
  expect(compileGlob(pattern)(key)).toBe(matches);
});

test.each([
  ["a\\", "lone \\"],
  ["[ab", "no ]"],
  ["[]", "empty set"],
  ["😀".repeat(MAX_GLOB_CHARACTERS + 1), "characters long"],
])("malformed pattern %# is refused with its cause", (pattern, cause) => {
  expect(() => compileGlob(pattern)).toThrow(cause);
});

test("a pattern matches what the same regular expression does", () => {
  const REGEX_OF = { a: "a", b: "b", "😀": "😀", "*": ".*", "?": ".", "[a-b]": "[a-b]", "[^a]": "[^a]" };
  const parts = fc.array(fc.constantFrom(...Object.entries(REGEX_OF)), { minLength: 1, maxLength: 6 });
  const keys = fc.string({ unit: fc.constantFrom("a", "b", "😀"), maxLength: 6 });
  fc.assert(
    fc.property(parts, keys, (pairs, key) => {
      const regex = new RegExp(`^${pairs.map(([, source]) => source).join("")}$`, "u");
      return compileGlob(pairs.map(([glob]) => glob).join(""))(key) === regex.test(key);
    }),
    RUNS,
  );
});

test("any text either compiles to a matcher or is a bad request", () => {
  const text = fc.string({ unit: fc.constantFrom(..."*?[]^!-\\a😀", "\ud800", "\0") });
  fc.assert(
    fc.property(text, text, (pattern, key) => {
      try {
        return typeof compileGlob(pattern)(key) === "boolean";
      } catch (error) {
        return error instanceof CacheError && error.code === "BAD_REQUEST";
      }
    }),
    RUNS,
  );
});

test.each(["*a".repeat(20) + "b", "*" + "a".repeat(40) + "b", "*?".repeat(20) + "b", "*".repeat(40) + "b"])(
  "%s reads the key at most twice for each of its characters",
  (pattern) => {
    const key = "a".repeat(300);
    const matches = compileGlob(pattern);
    const reads = vi.spyOn(String.prototype, "codePointAt");
    const matched = matches(key);
    const count = reads.mock.calls.length;
    reads.mockRestore();
    expect(matched).toBe(false);
    expect(count).toBeGreaterThanOrEqual(key.length);
    expect(count).toBeLessThanOrEqual(2 * key.length * pattern.length);
  },
);
