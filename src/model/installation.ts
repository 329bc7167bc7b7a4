/** Found through the package's own name, as the sources and the build lie at different depths. */
import { createRequire } from "node:module";
import { dirname, join } from "node:path";

const require = createRequire(import.meta.url);
const MANIFEST = "hypercache/package.json";

/** Where a file that ships with the package is, given its path in the repository. */
export function packagePath(path: string): string {
  return join(dirname(require.resolve(MANIFEST)), path);
}

export function packageVersion(): string {
  return (require(MANIFEST) as { version: string }).version;
}
