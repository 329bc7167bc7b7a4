import { dirname, relative, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { defineConfig, type Plugin } from "vitest/config";
import { BaseSequencer, type TestSpecification } from "vitest/node";

const ROOT = fileURLToPath(new URL(".", import.meta.url));
const BUILT = /^(src|gen|bench|clients\/typescript\/src)\/.*\.js$/;

/**
 * Tests import the product from `dist/`, which is also what their servers run. Node then loads it itself:
 * through Vitest's loader each use of an import is a call.
 */
const fromBuild: Plugin = {
  name: "from-build",
  enforce: "pre",
  resolveId(source, importer) {
    if (importer === undefined || !source.startsWith(".")) return undefined;
    const path = relative(ROOT, resolve(dirname(importer), source)).replaceAll("\\", "/");
    return BUILT.test(path) ? resolve(ROOT, "dist", path) : undefined;
  },
};

/** Started last, these would leave the other workers idle. */
const LONGEST = [
  "ecosystem/install",
  "ecosystem/commonjs",
  "chaos/chaos",
  "shared-cache/traces",
  "security/overload",
  "deploy/helm",
];

class LongestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const rank = ({ moduleId }: TestSpecification): number =>
      LONGEST.some((name) => moduleId.endsWith(`/test/${name}.test.ts`)) ? 0 : 1;
    return (await super.sort(files)).sort((a, b) => rank(a) - rank(b));
  }
}

export default defineConfig({
  plugins: [fromBuild],
  test: {
    dir: "test",
    include: ["**/*.test.ts"],
    server: { deps: { external: [/\/dist\//] } },
    // A process for each file would start up and compile the product anew for each.
    isolate: false,
    // Fewer collections, and no threads for them: a sixth less work for the workers.
    execArgv: [
      "--min-semi-space-size=32",
      "--max-semi-space-size=32",
      "--initial-old-space-size=512",
      "--single-threaded-gc",
    ],
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // On two cores, a third takes up the time that tests spend waiting.
    maxWorkers: 3,
    sequence: { sequencer: LongestFirst },
  },
});
