import fc from "fast-check";
import { expect, test } from "vitest";
import xxhash from "xxhash-wasm";
import { loadKeyHasher } from "../../src/ring/partition.js";

test("the key hasher is XXH32, at every length and on either side of its short path", async () => {
  const [hash, library] = [await loadKeyHasher(), await xxhash()];
  const ascii = fc.string({ unit: "binary-ascii", maxLength: 70, size: "max" });
  const mixed = fc
    .tuple(ascii, fc.constantFrom("\x80", "é", "\u0100", "😀"), fc.string())
    .map((parts) => parts.join(""));
  const agrees = fc.property(fc.oneof(ascii, mixed), (key) => hash(key) === library.h32(key, 0));
  expect(fc.check(agrees, { seed: 1, numRuns: 2_000 }).counterexample).toBeNull();
});
