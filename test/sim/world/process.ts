import type { Cancel, Environment } from "../../../src/model/environment.js";
import type { Random } from "./random.js";
import type { Event, Owner, Scheduler } from "./scheduler.js";

/** What a right wall clock shows when a simulation starts. */
const START_OF_TIME_MS = Date.UTC(2030, 0, 1);
const SOON_MS = 0.01;
const MIN_TIMER_MS = 1;

export interface ClockFaults {
  /** How far the wall clock is ahead. */
  skewMs?: number;
  /** How much too fast both clocks run: 0.01 is one percent. */
  drift?: number;
}

/** One run of a program, with clocks of its own. It can be frozen, and killed. */
export class Process implements Environment, Owner {
  state: "running" | "paused" | "dead" = "running";
  skewMs: number;
  private readonly rate: number;
  private originMs: number;
  private backlog: Event[] = [];

  constructor(
    readonly name: string,
    private readonly scheduler: Scheduler,
    private readonly chance: Random,
    { skewMs = 0, drift = 0 }: ClockFaults = {},
  ) {
    this.skewMs = skewMs;
    this.rate = 1 + drift;
    this.originMs = scheduler.nowMs - chance.between(50, 500);
  }

  now(): number {
    return (this.scheduler.nowMs - this.originMs) * this.rate;
  }

  wallClock(): number {
    return Math.floor(START_OF_TIME_MS + this.scheduler.nowMs * this.rate + this.skewMs);
  }

  random(): number {
    return this.chance.next();
  }

  after(delayMs: number, action: () => void): Cancel {
    const atMs = this.scheduler.nowMs + Math.max(MIN_TIMER_MS, delayMs) / this.rate;
    const event = this.scheduler.at(atMs, action, this);
    return () => (event.action = undefined);
  }

  soon(action: () => void): void {
    this.scheduler.at(this.scheduler.nowMs + SOON_MS, action, this);
  }

  /** Input from outside, which is handled at once unless the process is frozen. */
  receive(action: () => void): void {
    if (this.state === "running") action();
    else this.admits({ atMs: 0, order: 0, action, owner: this });
  }

  admits(event: Event): boolean {
    if (this.state === "paused") this.backlog.push(event);
    return this.state === "running";
  }

  /** The monotonic clock jumps ahead, as on a virtual machine that has been moved. */
  leap(aheadMs: number): void {
    this.originMs -= aheadMs / this.rate;
  }

  pause(): void {
    if (this.state === "running") this.state = "paused";
  }

  resume(): void {
    if (this.state !== "paused") return;
    this.state = "running";
    for (const event of this.backlog.splice(0)) {
      event.atMs = this.scheduler.nowMs;
      this.scheduler.push(event);
    }
  }

  kill(): void {
    this.state = "dead";
    this.backlog = [];
  }
}
