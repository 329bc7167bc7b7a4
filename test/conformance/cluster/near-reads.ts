import { expect, onTestFinished, vi } from "vitest";
import { connect, type SharedCache } from "../../../clients/typescript/src/index.js";
import { PATIENTLY, TIMEOUT_MS } from "../target.js";

const MAX_STALE_MS = 2_000;
/** So long that only the watch, or its absence, can end a copy. */
export const nearCache = { maxStaleMs: MAX_STALE_MS, ttlMs: 3_600_000 };

export async function open(endpoints: string[], options = {}): Promise<SharedCache<string>> {
  const cache = await connect({ endpoints, serializer: "text", timeoutMs: TIMEOUT_MS, ...options });
  onTestFinished(() => cache.close());
  return cache;
}

/** Reads the key until the near cache itself answers with this value. */
export async function untilNear(reader: SharedCache<string>, key: string, value: string): Promise<void> {
  const hits = async () => (await reader.stats()).nearCache!.hits;
  await vi.waitFor(async () => {
    const before = await hits();
    expect(await reader.get(key)).toBe(value);
    expect(await hits()).toBe(before + 1);
  }, PATIENTLY);
}

/** Call it once the key has been overwritten. An error is not a stale read. */
export async function expectOldValueToGo(reader: SharedCache<string>, key: string): Promise<void> {
  const writtenAtMs = performance.now();
  let lastServedAtMs = writtenAtMs;
  await vi.waitFor(async () => {
    const askedAtMs = performance.now();
    const value = await reader.get(key, { timeoutMs: 200 }).catch(() => "an error");
    if (value === "old") lastServedAtMs = askedAtMs;
    expect(value).not.toBe("old");
  }, PATIENTLY);
  expect(lastServedAtMs - writtenAtMs).toBeLessThan(MAX_STALE_MS);
}
