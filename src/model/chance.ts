import type { Environment } from "./environment.js";

type Chance = Pick<Environment, "random">;

/** Up to `count` of the items, in random order. */
export function sample<T>(chance: Chance, items: readonly T[], count: number): T[] {
  const pool = [...items];
  const size = Math.min(count, pool.length);
  for (let i = 0; i < size; i++) {
    const j = i + Math.floor(chance.random() * (pool.length - i));
    [pool[i], pool[j]] = [pool[j], pool[i]];
  }
  return pool.slice(0, size);
}

/** A positive 48-bit integer, which leaves room to count up from it. */
export function randomId(chance: Chance): number {
  return Math.floor(chance.random() * 2 ** 24) * 2 ** 24 + Math.floor(chance.random() * 2 ** 24) + 1;
}
