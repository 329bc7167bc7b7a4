import { CacheError } from "../model/errors.js";

/** Each takes a mebibyte of what a link may owe, and the rest is left to reads and writes. */
const MAX_RUNNING = 8;
const MAX_QUEUED = 1_024;

/** Lets the surveys of scans and clears run a few at a time, in order of arrival. */
export class SurveyGate {
  private running = 0;
  private readonly queue: (() => void)[] = [];

  async run<T>(survey: () => Promise<T>): Promise<T> {
    if (this.queue.length >= MAX_QUEUED)
      throw new CacheError("OVERLOADED", "too many scans and clears are waiting on this node");
    if (this.running < MAX_RUNNING) this.running++;
    else await new Promise<void>((admit) => this.queue.push(admit));
    try {
      return await survey();
    } finally {
      const admitNext = this.queue.shift();
      if (admitNext === undefined) this.running--;
      else admitNext();
    }
  }
}
