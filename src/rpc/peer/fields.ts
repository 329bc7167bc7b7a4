/** The checks on a peer's fields that protobuf's own types do not make. */
import { CacheError, ERROR_CODES } from "../../model/errors.js";

/** A protobuf enum, and the union of strings that the core uses for it. */
export class Numbering<Name extends string> {
  private readonly what: string;
  private readonly numbers: Record<Name, number>;
  private readonly names: (Name | undefined)[] = [];

  constructor(what: string, numbers: Record<Name, number>) {
    this.what = what;
    this.numbers = numbers;
    for (const name of Object.keys(numbers) as Name[]) this.names[numbers[name]] = name;
  }

  numberOf(name: Name): number {
    return this.numbers[name];
  }

  nameOf(number: number): Name {
    const name = this.names[number];
    if (name === undefined) throw new Error(`${number} is not ${this.what}`);
    return name;
  }
}

/** Protobuf lets any field that holds a message be absent. */
export function required<T>(field: T | undefined, name: string): T {
  if (field === undefined) throw new Error(`it has no ${name}`);
  return field;
}

export function finite(value: number): number {
  if (!Number.isFinite(value)) throw new Error(`${value} is not a number that a node sends`);
  return value;
}

/** Any other number would spoil the clock that observed it. */
export function version(value: number): number {
  if (!Number.isSafeInteger(value) || value < 0) throw new Error(`${value} is not a version`);
  return value;
}

/** A code from a newer node reads as INTERNAL. */
export function errorOf(code: string, message: string, isOutcomeUnknown: boolean): CacheError {
  const outcome = isOutcomeUnknown ? "unknown" : "not-applied";
  return new CacheError(ERROR_CODES.find((known) => known === code) ?? "INTERNAL", message, { outcome });
}
