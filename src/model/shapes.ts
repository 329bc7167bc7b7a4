/**
 * V8 stores a field as a small integer until it first holds a larger number, and then changes the object's
 * layout. Code that was compiled before that can go on making objects in the old one, each of which is
 * converted on first use: measured, that made a set 40% slower for the rest of the process's life. So the
 * objects of the hot path have their number fields opened to any value before the first is made.
 */
import { type Item, newOperation, newResult, NO_BYTES } from "./operation.js";

/** A layout lives only as long as some object has it. */
const examples: object[] = [];

/**
 * Applies to every object literal with the same fields in the same order, which test/model/shapes.test.ts
 * holds them to. It spoils the example.
 */
export function settleShape<T extends object>(example: T): void {
  for (const [name, value] of Object.entries(example)) {
    if (typeof value === "number") Reflect.set(example, name, undefined);
  }
  examples.push(example);
}

export function settleOperationShapes(): void {
  settleShape(newOperation("get", ""));
  settleShape(newResult(""));
  settleShape<Item>({
    key: "",
    value: NO_BYTES,
    size: 0,
    version: 0,
    origin: "",
    ttlMs: 0,
    expiresAtMs: 0,
    updatedAtMs: 0,
    pinned: false,
  });
}
