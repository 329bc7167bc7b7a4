import type { Series } from "./family.js";

/** Counts by a few labels. It builds a string for each count, so it is not for the hot path. */
export class Tally {
  private readonly counts = new Map<string, Series<number>>();

  add(labels: Record<string, string>): void {
    const id = Object.values(labels).join(" ");
    const known = this.counts.get(id);
    if (known) known.value++;
    else this.counts.set(id, { labels, value: 1 });
  }

  series(): Series<number>[] {
    return Array.from(this.counts.values(), (series) => ({ ...series }));
  }
}
