/**
 * Gives a build a CommonJS copy, for Jest and whatever else cannot `require` an ES module: beside each
 * `.js` and `.d.ts`, a `.cjs` and a `.d.cts`. Converting the compiler's output is much quicker than
 * compiling twice.
 *
 *   node scripts/commonjs.js dist
 */
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { transform } from "esbuild";

/** Programs, which nothing imports. */
const LEFT_OUT = /^(bench|sim|src[\\/]cli)[\\/]/;
const OWN_IMPORT = /(\b(?:from |import ?|import\()"\.\.?\/[^"]+)\.js"/g;

const pointAtCopies = (/** @type {string} */ text) => text.replace(OWN_IMPORT, '$1.cjs"');

async function copyModule(/** @type {string} */ path) {
  const { code, warnings } = await transform(pointAtCopies(readFileSync(path, "utf8")), {
    sourcefile: path,
    format: "cjs",
    platform: "node",
    banner: '"use strict";\nconst __url = require("node:url").pathToFileURL(__filename).href;',
    define: { "import.meta.url": "__url" },
    // Jest has no `import()` either, so those become `require` too.
    supported: { "dynamic-import": false },
  });
  if (warnings.length > 0) throw new Error(`${path}: ${warnings[0].text}`);
  writeFileSync(path.replace(/\.js$/, ".cjs"), code);
}

function copyDeclarations(/** @type {string} */ path) {
  // With this marker, TypeScript refuses an object from one copy or package where the other's is expected.
  const text = readFileSync(path, "utf8").replace(/^ *#private;\r?\n/gm, "");
  writeFileSync(path, text);
  writeFileSync(path.replace(/\.ts$/, ".cts"), pointAtCopies(text));
}

const build = process.argv[2];
const paths = readdirSync(build, { recursive: true, encoding: "utf8" })
  .filter((name) => !LEFT_OUT.test(name))
  .map((name) => join(build, name));
paths.filter((path) => path.endsWith(".d.ts")).forEach(copyDeclarations);
await Promise.all(paths.filter((path) => path.endsWith(".js")).map(copyModule));
