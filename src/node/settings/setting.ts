import type { Kind } from "./kinds.js";

export const BACKENDS = ["cluster", "redis", "redis-cluster"] as const;
export type BackendName = (typeof BACKENDS)[number];

export interface Setting<Value = unknown, Input = unknown> {
  kind: Kind<Value, Input>;
  fallback: Value;
  /** What it does, and what is traded by changing it. Markdown code spans are allowed. */
  help: string;
  /** Describes a default that is not a fixed value. */
  fallbackText?: string;
}

export interface Section<Settings = Record<string, Setting>> {
  title: string;
  /** Any other backend refuses these settings, and gives the reason. */
  only?: { backends: readonly BackendName[]; reason: string };
  settings: Settings;
}

export function setting<Value, Input>(
  kind: Kind<Value, Input>,
  fallback: NoInfer<Value>,
  help: string,
  fallbackText?: string,
): Setting<Value, Input> {
  return { kind, fallback, help, fallbackText };
}

/** `maxBytes` is `max-bytes` as a flag and in a file. */
export function flagOf(key: string): string {
  return key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
}

export const VARIABLE_PREFIX = "HYPERCACHE_";

export function variableOf(key: string): string {
  return VARIABLE_PREFIX + flagOf(key).replaceAll("-", "_").toUpperCase();
}

export function describeDefault({ kind, fallback, fallbackText }: Setting): string {
  return fallbackText ?? (String(kind.show(fallback)) || "none");
}
