export type Cancel = () => void;

/** All that protocol code may know of time and chance. The simulator supplies its own. */
export interface Environment {
  /** Monotonic milliseconds from an arbitrary start. */
  now(): number;
  /** Milliseconds since 1970, which may be wrong and may jump. */
  wallClock(): number;
  /** In [0, 1). */
  random(): number;
  after(delayMs: number, action: () => void): Cancel;
  /** Runs once the input that is waiting has been handled. */
  soon(action: () => void): void;
}

export type LogFields = Record<string, unknown>;

/** The part of pino that the core uses. */
export interface Log {
  debug(fields: LogFields, message: string): void;
  info(fields: LogFields, message: string): void;
  warn(fields: LogFields, message: string): void;
  error(fields: LogFields, message: string): void;
}

const ignore = (): void => undefined;
export const SILENT_LOG: Log = { debug: ignore, info: ignore, warn: ignore, error: ignore };
