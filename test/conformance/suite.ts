import { afterAll, beforeAll, describe, onTestFinished, test } from "vitest";
import type { SharedCache } from "../../src/cache/shared/shared-cache.js";
import { DEFAULT_MAX_VALUE_BYTES } from "../../src/model/limits.js";
import { atomicOperations } from "./suite/atomic-operations.js";
import { batches } from "./suite/batches.js";
import { expiry } from "./suite/expiry.js";
import { keysAndValues } from "./suite/keys-and-values.js";
import { lifecycle } from "./suite/lifecycle.js";
import { loading } from "./suite/loading.js";
import { scanning } from "./suite/scanning.js";
import { watching } from "./suite/watching.js";
import { type Abilities, type Define, type Target, TIMEOUT_MS } from "./target.js";

const PARTS: Record<string, (it: Define, abilities: Abilities) => void> = {
  "keys and values": keysAndValues,
  expiry,
  "atomic operations": atomicOperations,
  batches,
  scanning,
  loading,
  watching,
  lifecycle,
};

/** What every backend must do alike, through the public methods alone. */
export function describeConformance(name: string, abilities: Abilities, start: () => Promise<Target>): void {
  describe(name, () => {
    let target: Target;
    let cache: SharedCache;
    let tests = 0;

    beforeAll(async () => {
      target = await start();
      // Sent to a node only to be refused, an oversized value can outlast its attempt on a busy machine.
      cache = await target.open({ timeoutMs: TIMEOUT_MS, maxValueBytes: DEFAULT_MAX_VALUE_BYTES });
    });
    afterAll(async () => {
      try {
        await cache?.close();
      } finally {
        await target?.stop?.();
      }
    });

    const open: Target["open"] = async (options) => {
      const another = await target.open({ timeoutMs: TIMEOUT_MS, ...options });
      onTestFinished(() => another.close());
      return another;
    };
    const it: Define = (title, body) => test(title, () => body({ cache, open, p: `t${++tests}:` }));
    for (const [part, define] of Object.entries(PARTS)) describe(part, () => define(it, abilities));
  });
}
