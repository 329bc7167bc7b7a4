import { expect } from "vitest";
import type { SharedCacheOptions } from "../../src/cache/shared/open.js";
import type { SharedCache } from "../../src/cache/shared/shared-cache.js";
import { CacheError, type ErrorCode } from "../../src/model/errors.js";

/** One way of getting a cache, which the suite is run against. */
export interface Target {
  open: <V = Buffer>(options?: SharedCacheOptions<V>) => Promise<SharedCache<V>>;
  stop?: () => Promise<void>;
}

export interface Abilities {
  /** Whether two caches opened from the target see the same entries. */
  shared: boolean;
  /** Redis's own `maxmemory` policy cannot spare single entries. */
  pins: boolean;
}

/** What each test is handed. */
export interface Fixture {
  /** Without a serializer. */
  cache: SharedCache;
  /** A prefix that no other test uses. */
  p: string;
  /** Another cache, which is closed after the test. */
  open: Target["open"];
}

export type Define = (name: string, body: (fixture: Fixture) => Promise<void>) => void;

export async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}

export async function expectRefusal(
  call: Promise<unknown>,
  code: ErrorCode,
  message?: RegExp,
): Promise<void> {
  const error = await call.then(
    () => undefined,
    (thrown: unknown) => thrown,
  );
  expect(error).toBeInstanceOf(CacheError);
  expect(error).toMatchObject({ code, outcome: "not-applied" });
  if (message !== undefined) expect((error as CacheError).message).toMatch(message);
}

export const PATIENTLY = { timeout: 45_000, interval: 10 };
/** For calls and connecting: a busy machine can use up the default. */
export const TIMEOUT_MS = 30_000;

export function times<T>(count: number, make: (index: number) => T): T[] {
  return Array.from({ length: count }, (_, index) => make(index));
}

/** A promise that the test settles. */
export function gate<T = void>(): { opened: Promise<T>; open: (value: T) => void } {
  let open!: (value: T) => void;
  const opened = new Promise<T>((resolve) => (open = resolve));
  return { opened, open };
}
