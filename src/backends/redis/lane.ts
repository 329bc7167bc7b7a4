import type { CacheError } from "../../model/errors.js";
import { MIB } from "../../model/limits.js";
import type { Done, Operation } from "../../model/operation.js";
import type { Link } from "./link.js";
import { Action } from "./script.js";

/** Small enough that Redis works on one batch while we read the last, and serves others in between. */
export const MAX_BATCH_CALLS = 64;
const MAX_BATCH_VALUE_BYTES = MIB;

export interface Call {
  readonly op: Operation;
  readonly key: string;
  readonly action: Action;
  deadlineMs: number;
  readonly bytes: number;
  /** `undefined` once it has been called, after which `op` is no longer ours to read. */
  done: Done | undefined;
}

/** The calls on one key, oldest first. A lane is runnable, in flight, or paused until `resumeAtMs`. */
export class Lane {
  readonly key: string;
  readonly redisKey: string;
  readonly calls: Call[];
  /** How many of the calls Redis may have. */
  sent = 0;
  resumeAtMs = Infinity;
  /** What broke the connection on which they were sent. */
  failure: CacheError | undefined = undefined;
  /** Where an ASK sent us. */
  detour: Link | undefined = undefined;
  redirects = 0;
  /** Its place in the `LaneTable`. */
  readonly bucket: number;
  next: Lane | undefined = undefined;

  constructor(key: string, redisKey: string, bucket: number, first: Call) {
    this.bucket = bucket;
    this.key = key;
    this.redisKey = redisKey;
    this.calls = [first];
  }

  /** Those in flight keep their places. */
  dropAnswered(): void {
    const { calls } = this;
    let kept = this.sent;
    for (let i = kept; i < calls.length; i++) if (calls[i].done !== undefined) calls[kept++] = calls[i];
    if (kept < calls.length) calls.length = kept;
  }
}

/** What goes to Redis as one command. */
export class Batch {
  readonly link: Link;
  readonly isAsking: boolean;
  readonly lanes: Lane[] = [];
  readonly calls: Call[] = [];
  valueBytes = 0;
  onlyGets = true;
  /** None of its writes lands after this. */
  fenceMs = 0;

  constructor(link: Link, isAsking: boolean) {
    this.link = link;
    this.isAsking = isAsking;
  }

  get isFull(): boolean {
    return this.calls.length >= MAX_BATCH_CALLS || this.valueBytes >= MAX_BATCH_VALUE_BYTES;
  }

  take(lane: Lane, now: number): void {
    this.lanes.push(lane);
    for (const call of lane.calls) {
      if (this.isFull || call.op.notBeforeMs > now) return;
      this.calls.push(call);
      this.valueBytes += call.op.value.length;
      this.onlyGets &&= call.action === Action.get;
      lane.sent++;
      // Once a key of a migrating slot is gone, Redis refuses the script any further use of it.
      if (call.op.kind === "delete") return;
    }
  }
}
