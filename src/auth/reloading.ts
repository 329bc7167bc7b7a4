import { readFile } from "node:fs/promises";
import type { Log } from "../model/environment.js";
import { messageOf } from "../model/errors.js";
import type { Unsubscribe } from "../model/queries.js";
import { readFileBytes } from "./text-file.js";

export interface ReloadOptions {
  log: Log;
  intervalMs: number;
}

type Contents = (Buffer | undefined)[];

function same(a: Contents, b: Contents): boolean {
  return a.every((bytes, index) => (bytes && b[index] ? bytes.equals(b[index]) : bytes === b[index]));
}

/**
 * A value made from files, which follows them. It polls their contents, because change events miss the
 * symlink swap of a mounted secret. A change counts once two polls agree, so that a file caught
 * half-written revokes nobody. The first load throws; a later failure keeps the last good value.
 */
export class Reloading<T> {
  current: T;
  private judged: Contents;
  private seen: Contents;
  private polling = false;
  private readonly listeners = new Set<() => void>();
  private readonly timer: NodeJS.Timeout;

  constructor(
    private readonly paths: string[],
    private readonly parse: (contents: Buffer[]) => T,
    private readonly options: ReloadOptions,
  ) {
    const contents = paths.map(readFileBytes);
    this.current = parse(contents);
    this.judged = this.seen = contents;
    this.timer = setInterval(() => void this.poll(), options.intervalMs).unref();
  }

  onChange(listener: () => void): Unsubscribe {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  close(): void {
    clearInterval(this.timer);
    this.listeners.clear();
  }

  private async poll(): Promise<void> {
    if (this.polling) return;
    this.polling = true;
    const contents = await Promise.all(this.paths.map((path) => readFile(path).catch(() => undefined)));
    this.polling = false;
    const settled = same(contents, this.seen);
    this.seen = contents;
    if (!settled || same(contents, this.judged)) return;
    this.judged = contents;
    try {
      // Reading a missing file again yields the error that names the cause.
      this.current = this.parse(contents.map((bytes, index) => bytes ?? readFileBytes(this.paths[index])));
    } catch (error) {
      this.options.log.error(
        { files: this.paths, cause: messageOf(error) },
        "reload failed; the last good version stays in force",
      );
      return;
    }
    for (const listener of this.listeners) listener();
    this.options.log.info({ files: this.paths }, "reloaded");
  }
}
