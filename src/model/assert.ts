/** For what the code itself guarantees, never for input. A cache that goes on past a broken invariant may be stale. */
export function assert(holds: boolean, invariant: string): asserts holds {
  if (!holds) throw new Error(`broken invariant: ${invariant}`);
}
