import { vi } from "vitest";

/** Repeats a check until it no longer throws, for long enough on a loaded machine. */
export function eventually<T>(check: () => T | Promise<T>): Promise<T> {
  return vi.waitFor(check, { timeout: 45_000, interval: 20 });
}
