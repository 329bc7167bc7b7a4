import { randomInt } from "node:crypto";
import type { Lane } from "./lane.js";

const BUCKET_BITS = 13;

/**
 * The open lanes by key. Not a `Map`, whose discarded tables keep short-lived entries alive into the
 * old generation: under load that was a fifth of the process's time.
 */
export class LaneTable {
  readonly #buckets = new Array<Lane | undefined>(1 << BUCKET_BITS).fill(undefined);
  readonly #seed = randomInt(2 ** 31);
  size = 0;

  /** FNV-1a, from a start that whoever chooses the keys does not know. */
  bucketOf(key: string): number {
    let hash = this.#seed;
    for (let i = 0; i < key.length; i++) hash = Math.imul(hash ^ key.charCodeAt(i), 0x01000193);
    return Math.imul(hash, 0x9e3779b1) >>> (32 - BUCKET_BITS);
  }

  find(bucket: number, key: string): Lane | undefined {
    let lane = this.#buckets[bucket];
    while (lane !== undefined && lane.key !== key) lane = lane.next;
    return lane;
  }

  add(lane: Lane): void {
    lane.next = this.#buckets[lane.bucket];
    this.#buckets[lane.bucket] = lane;
    this.size++;
  }

  /** Does nothing if the lane is not there. */
  remove(lane: Lane): void {
    let before = this.#buckets[lane.bucket];
    if (before === lane) {
      this.#buckets[lane.bucket] = lane.next;
    } else {
      while (before !== undefined && before.next !== lane) before = before.next;
      if (before === undefined) return;
      before.next = lane.next;
    }
    this.size--;
  }

  /** A copy, because those who are answered may submit more. */
  all(): Lane[] {
    const lanes: Lane[] = [];
    for (let bucket = 0; lanes.length < this.size; bucket++) {
      for (let lane = this.#buckets[bucket]; lane !== undefined; lane = lane.next) lanes.push(lane);
    }
    return lanes;
  }
}
