import type { Log } from "../model/environment.js";
import { type CacheError, messageOf } from "../model/errors.js";

/** With the closing of the listeners and the last export, this stays within the 30 s that orchestrators allow by default. */
const DRAIN_LIMIT_MS = 25_000;

/** The ways in which a node ends. Whichever comes first, each part is closed once. */
export class Lifecycle {
  /** Resolves when everything is closed: with the error, if one stopped the node. It never rejects. */
  readonly stopped: Promise<CacheError | undefined>;
  private finish!: (fatal: CacheError | undefined) => void;
  private readonly closers: (() => unknown)[] = [];
  private draining: Promise<void> | undefined;
  private stopping = false;

  constructor(private readonly log: Log) {
    this.stopped = new Promise((resolve) => (this.finish = resolve));
  }

  /** Parts are closed in the reverse order of these calls. */
  onStop(close: () => unknown): void {
    this.closers.push(close);
  }

  /** Resolves when the drain is over, however it went. The stop follows by itself. */
  drain(drainEngine: () => Promise<void>): Promise<void> {
    if (this.stopping) return Promise.resolve();
    this.draining ??= this.drainWithinLimit(drainEngine).then(() => void this.stop());
    return this.draining;
  }

  async stop(fatal?: CacheError): Promise<void> {
    if (!this.stopping) {
      this.stopping = true;
      // A fatal error is reported from inside the core, which must not be closed under its own feet.
      setImmediate(() => void this.closeParts(fatal));
    }
    await this.stopped;
  }

  private async closeParts(fatal: CacheError | undefined): Promise<void> {
    for (const close of this.closers.toReversed()) {
      try {
        await close();
      } catch (error) {
        this.log.error({ cause: messageOf(error) }, "a part failed to close");
      }
    }
    this.finish(fatal);
  }

  private async drainWithinLimit(drainEngine: () => Promise<void>): Promise<void> {
    this.log.info({}, "draining");
    let timer: NodeJS.Timeout | undefined;
    const overdue = new Promise<never>((_, reject) => {
      timer = setTimeout(reject, DRAIN_LIMIT_MS, new Error(`it took more than ${DRAIN_LIMIT_MS} ms`));
    });
    try {
      await Promise.race([drainEngine(), overdue, this.stopped]);
    } catch (error) {
      this.log.warn({ cause: messageOf(error) }, "the drain did not finish");
    } finally {
      clearTimeout(timer);
    }
  }
}
