import type { Cancel, Environment } from "./environment.js";

/** An Environment whose timers all end together. */
export class Scope implements Environment {
  closed = false;
  private readonly parent: Environment;
  private readonly cancels = new Set<Cancel>();

  constructor(parent: Environment) {
    this.parent = parent;
  }

  now(): number {
    return this.parent.now();
  }

  wallClock(): number {
    return this.parent.wallClock();
  }

  random(): number {
    return this.parent.random();
  }

  after(delayMs: number, action: () => void): Cancel {
    if (this.closed) return () => undefined;
    const cancel = (): void => {
      this.cancels.delete(cancel);
      stop();
    };
    const stop = this.parent.after(delayMs, () => {
      this.cancels.delete(cancel);
      action();
    });
    this.cancels.add(cancel);
    return cancel;
  }

  soon(action: () => void): void {
    this.parent.soon(() => {
      if (!this.closed) action();
    });
  }

  /** The first run comes at a random point of the interval, so that nodes do not act in step. */
  every(intervalMs: number, action: () => void): void {
    const run = (): void => {
      this.after(intervalMs, run);
      action();
    };
    this.after(intervalMs * this.random(), run);
  }

  /** Also returns when the scope closes, so a loop around it must look at `closed`. */
  sleep(delayMs: number): Promise<void> {
    return new Promise((resolve) => {
      if (this.closed) return resolve();
      const wake = (): void => {
        this.cancels.delete(wake);
        resolve();
      };
      this.cancels.add(wake);
      if (delayMs > 0) this.after(delayMs, wake);
      else this.soon(wake);
    });
  }

  /** Polls. Returns whether the condition came true before the time was up or the scope closed. */
  async until(condition: () => boolean, timeoutMs: number): Promise<boolean> {
    const end = this.now() + timeoutMs;
    while (!condition()) {
      if (this.closed || this.now() >= end) return false;
      await this.sleep(POLL_MS);
    }
    return true;
  }

  close(): void {
    this.closed = true;
    for (const cancel of this.cancels) cancel();
  }
}

const POLL_MS = 20;
