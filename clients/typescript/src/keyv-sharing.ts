import { types } from "node:util";

/** The part of a Keyv 5 that is used here. */
export interface Keyv5 {
  opts: { useKeyPrefix?: boolean };
  store: unknown;
  iterator: unknown;
}

/** Set while `bind` is replaced. */
let restore: (() => void) | undefined;

/**
 * Calls `found` with the Keyv 5 that is taking `store` at this moment, before its constructor returns.
 *
 * Keyv 5 keeps its namespace in the store, and calls `clear()` with no argument. So a store that serves two
 * cannot tell whose entries to clear, and each Keyv needs a store object of its own. Keyv never hands itself
 * to the store. But right after it has set the namespace, it binds its iterator to itself, so `bind` is
 * replaced for those few statements. A store with one Keyv never comes here.
 */
export function catchKeyv(store: object, found: (keyv: Keyv5) => void): void {
  release();
  // eslint-disable-next-line @typescript-eslint/unbound-method -- it is put back, and applied to a function
  const { bind } = Function.prototype;
  restore = (): void => void Reflect.set(Function.prototype, "bind", bind);
  function intercept(this: unknown, ...args: [target?: Partial<Keyv5>]): unknown {
    const [target] = args;
    if (!types.isGeneratorFunction(this) || target?.store !== store) return Reflect.apply(bind, this, args);
    release();
    found(target as Keyv5);
    // Keyv assigns the result to its `iterator`, which it has just made anew for the store that it was given.
    return target.iterator;
  }
  Reflect.set(Function.prototype, "bind", intercept);
  // For when it was no Keyv that set the namespace.
  void Promise.resolve().then(release);
}

function release(): void {
  restore?.();
  restore = undefined;
}
