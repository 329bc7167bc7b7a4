import { malformed } from "./packing.js";

/** A protobuf enum, and the union of strings that the core uses for it. */
export class Numbering<Name extends string> {
  private readonly what: string;
  private readonly numbers: Record<Name, number>;
  private readonly names = new Map<number, Name>();

  constructor(what: string, numbers: Record<Name, number>) {
    this.what = what;
    this.numbers = numbers;
    for (const name of Object.keys(numbers) as Name[]) this.names.set(numbers[name], name);
  }

  numberOf(name: Name): number {
    return this.numbers[name];
  }

  nameOf(number: number): Name {
    const name = this.names.get(number);
    if (name === undefined) throw malformed(`${number} is not ${this.what}`);
    return name;
  }
}

/** Protobuf lets any field that holds a message be absent. */
export function required<T>(field: T | undefined, name: string): T {
  if (field === undefined) throw malformed(`it has no ${name}`);
  return field;
}
