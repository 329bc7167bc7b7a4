import { awakeNow } from "../../model/awake-clock.js";
import type { CacheError } from "../../model/errors.js";
import { closedError, timeoutError } from "./errors.js";
import type { Link } from "./link.js";

/** Deadlines and pauses for the work that is not on the hot path, on the backend's one timer. */
export class Waits {
  readonly #timeoutMs: number;
  readonly #waiting = new Set<{ deadlineMs: number; wake: (error: CacheError) => void }>();
  #isClosed = false;

  constructor(timeoutMs: number) {
    this.#timeoutMs = timeoutMs;
  }

  /** Of a wait that begins now, by the clock that leaves out this process's pauses. */
  deadlineMs(): number {
    return awakeNow() + this.#timeoutMs;
  }

  /** One command, answered within the timeout or with a CacheError. */
  async ask<T>(link: Link, command: Parameters<Link["send"]>[0]): Promise<T> {
    await this.untilTried(link);
    return new Promise<T>((resolve, reject) => {
      const wait = { deadlineMs: this.deadlineMs(), wake: reject };
      this.#waiting.add(wait);
      void link
        .send<T>(command)
        .then(resolve, (thrown) => reject(link.explain(thrown)))
        .finally(() => this.#waiting.delete(wait));
    });
  }

  async until(holds: () => boolean): Promise<void> {
    const deadlineMs = this.deadlineMs();
    while (!holds()) await this.pause(deadlineMs);
  }

  /** Until the link is connected, or knows why it is not. */
  untilTried(link: Link): Promise<void> {
    return this.until(() => !link.isInDoubt && (link.isConnected || link.failure !== undefined));
  }

  /** Waits for the next tick, unless `deadlineMs` has passed. */
  async pause(deadlineMs: number): Promise<void> {
    if (this.#isClosed) throw closedError();
    if (awakeNow() >= deadlineMs) throw timeoutError();
    await new Promise((wake) => this.#waiting.add({ deadlineMs: 0, wake }));
  }

  tick(): void {
    const now = awakeNow();
    let error: CacheError | undefined;
    for (const wait of this.#waiting) {
      if (wait.deadlineMs > now) continue;
      this.#waiting.delete(wait);
      wait.wake((error ??= timeoutError()));
    }
  }

  close(): void {
    this.#isClosed = true;
    for (const wait of this.#waiting) wait.wake(closedError());
    this.#waiting.clear();
  }
}
