import { badRequest } from "./errors.js";
import { MAX_TIMER_MS } from "./limits.js";

/** What a caller gave, short enough for a message. */
export function describe(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value.slice(0, 40));
  if (typeof value === "number" || value === undefined || value === null) return String(value);
  return `a value of type ${typeof value}`;
}

export function refuse(name: string, expected: string, value: unknown): never {
  throw badRequest(`${name} must be ${expected}, not ${describe(value)}`);
}

export function checkCount(name: string, value: unknown): number {
  if (Number.isSafeInteger(value) && (value as number) >= 0) return value as number;
  return refuse(name, "a whole number, 0 or more", value);
}

export function checkDurationMs(name: string, value: unknown, maxMs = MAX_TIMER_MS): number {
  if (typeof value === "number" && value >= 0 && value <= maxMs) return Math.ceil(value);
  return refuse(name, `from 0 to ${maxMs} milliseconds`, value);
}

export function checkWaitMs(name: string, value: unknown, maxMs = MAX_TIMER_MS): number {
  if (typeof value === "number" && value > 0 && value <= maxMs) return Math.ceil(value);
  return refuse(name, `above 0 and at most ${maxMs} milliseconds`, value);
}

export function checkFunction(name: string, value: unknown): void {
  if (typeof value !== "function") refuse(name, "a function", value);
}

export function checkChoice(name: string, value: unknown, choices: readonly string[]): void {
  if (!choices.includes(value as string)) refuse(name, `one of ${choices.join(", ")}`, value);
}

/** A misspelt name must not pass in silence: `{ ttl: 30 }` would store a value for ever. */
export function checkNames(what: string, given: unknown, known: readonly string[]): void {
  if (typeof given !== "object" || given === null) refuse(`the ${what}s`, "an object", given);
  for (const name in given) {
    if (known.includes(name) || (given as Record<string, unknown>)[name] === undefined) continue;
    throw badRequest(`unknown ${what} ${JSON.stringify(name)}; use ${known.join(", ")}`);
  }
}
