/**
 * One program can hold several copies of a class: from `hypercache` and from `@hypercache/client`, each
 * as an ES module and as CommonJS. This makes `instanceof` accept the instances of every copy.
 */
export function recogniseCopies(type: abstract new (...args: never[]) => object, name: string): void {
  const brand = Symbol.for(`hypercache.${name}`);
  Object.defineProperty(type.prototype, brand, { value: true });
  Object.defineProperty(type, Symbol.hasInstance, {
    value(this: unknown, value: unknown): boolean {
      // A subclass inherits this method, and must not claim its parent's instances.
      if (this !== type) return Function.prototype[Symbol.hasInstance].call(this, value);
      return typeof value === "object" && value !== null && brand in value;
    },
  });
}
