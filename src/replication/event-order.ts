import { PARTITION_COUNT } from "../ring/partition.js";

/**
 * Each source reports a key's events in order. Two sources speak of one partition only around a
 * failover; this tells, with no table of keys, when one of them may be behind the other.
 */
export class EventOrder<Source> {
  /** By partition: who spoke last, the highest version heard, and the highest from anybody else. */
  private readonly speakers = new Array<Source | undefined>(PARTITION_COUNT);
  private readonly highest = new Float64Array(PARTITION_COUNT);
  private readonly highestOfOthers = new Float64Array(PARTITION_COUNT);

  /** Returns false if a later event of the same key may have been let through already. */
  admit(source: Source, partition: number, version: number): boolean {
    if (source !== this.speakers[partition]) {
      this.speakers[partition] = source;
      this.highestOfOthers[partition] = this.highest[partition];
    }
    this.highest[partition] = Math.max(this.highest[partition], version);
    return version >= this.highestOfOthers[partition];
  }

  forget(): void {
    this.highest.fill(0);
    this.highestOfOthers.fill(0);
  }
}
