import type { Environment } from "../model/environment.js";
import { timeOfVersion, versionAt } from "../model/version.js";

/** Wall clocks outside 2001 to 2096 are not believed: versions would be 0, or soon run out of bits. */
const EARLIEST_MS = 1e12;
const LATEST_MS = 4e12;

/**
 * Cluster time, and the hybrid logical clock (Kulkarni et al., 2014) that rides on it.
 *
 * Cluster time is the monotonic clock plus an offset, and only moves forward, to what is heard. It is
 * never behind a version that this node has made or seen. So a node whose time is still before a
 * deadline stamps below it, and one whose time has passed it stamps above.
 */
export class ClusterClock {
  private readonly env: Environment;
  private offsetMs: number;
  private highest = 0;

  constructor(env: Environment) {
    this.env = env;
    this.offsetMs = Math.min(Math.max(env.wallClock(), EARLIEST_MS), LATEST_MS) - env.now();
  }

  now(): number {
    return this.env.now() + this.offsetMs;
  }

  /** At or above every version made or seen. Each peer message carries it. */
  reading(): number {
    return Math.max(this.highest, versionAt(this.now()));
  }

  /** A version above every one made or seen. `nowMs` is a recent `now()`. */
  stamp(nowMs: number): number {
    const version = Math.max(this.highest + 1, versionAt(nowMs));
    if (timeOfVersion(version) > nowMs) this.observe(version);
    return (this.highest = version);
  }

  /** Sets some consecutive versions aside, and returns the first. */
  reserve(count: number, nowMs: number): number {
    const first = this.stamp(nowMs);
    this.observe(first + count - 1);
    return first;
  }

  observe(reading: number): void {
    if (reading <= this.highest) return;
    this.highest = reading;
    this.offsetMs += Math.max(0, timeOfVersion(reading) - this.now());
  }

  /** A node that joins takes the cluster's time, even if that is earlier than its own. */
  adopt(reading: number): void {
    this.highest = reading;
    this.offsetMs = timeOfVersion(reading) - this.env.now();
  }
}
