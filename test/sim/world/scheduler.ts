export interface Event {
  atMs: number;
  order: number;
  /** Unset once cancelled. */
  action: (() => void) | undefined;
  owner: Owner | undefined;
}

export interface Owner {
  /** Returns false if the event is not to run now. */
  admits(event: Event): boolean;
}

/** A wait that takes longer than this, in simulated time, is taken to be stuck. */
const STUCK_AFTER_MS = 3_600_000;

/** Simulated time. It passes only while somebody waits through `drive`, and one event at a time. */
export class Scheduler {
  nowMs = 0;
  eventCount = 0;
  private readonly heap: Event[] = [];
  private readonly waiters = new Set<(error: unknown) => void>();
  private nextOrder = 0;
  private lastWaitAtMs = 0;
  private running = false;

  at(atMs: number, action: () => void, owner?: Owner): Event {
    return this.push({ atMs, order: 0, action, owner });
  }

  /** Events of one moment run in the order in which they were pushed. */
  push(event: Event): Event {
    const { heap } = this;
    event.order = this.nextOrder++;
    let i = heap.length;
    for (let parent = (i - 1) >> 1; i > 0 && isBefore(event, heap[parent]); parent = (i - 1) >> 1) {
      heap[i] = heap[parent];
      i = parent;
    }
    return (heap[i] = event);
  }

  sleep(delayMs: number): Promise<void> {
    return new Promise((resolve) => this.at(this.nowMs + delayMs, resolve));
  }

  /** Runs the world until the work is done. Rejects with whatever an event throws. */
  drive<T>(work: Promise<T>): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      this.waiters.add(reject);
      this.lastWaitAtMs = this.nowMs;
      void work.finally(() => this.waiters.delete(reject)).then(resolve, reject);
      if (!this.running) this.stepWhenQuiet();
      this.running = true;
    });
  }

  /** A tick that is queued from a microtask runs only when every promise that can move has moved. */
  private stepWhenQuiet(): void {
    void RESOLVED.then(this.queueStep);
  }

  private readonly queueStep = (): void => process.nextTick(this.step);

  private readonly step = (): void => {
    this.running = this.waiters.size > 0;
    if (!this.running) return;
    try {
      this.runNext();
    } catch (error) {
      for (const reject of this.waiters) reject(error);
      this.waiters.clear();
    }
    this.stepWhenQuiet();
  };

  private runNext(): void {
    while (this.heap.length > 0 && this.nowMs - this.lastWaitAtMs < STUCK_AFTER_MS) {
      const event = this.pop();
      if (event.action === undefined) continue;
      this.nowMs = event.atMs;
      if (event.owner?.admits(event) === false) continue;
      this.eventCount++;
      return event.action();
    }
    throw new Error("the simulation waits for something that does not happen");
  }

  private pop(): Event {
    const { heap } = this;
    const first = heap[0];
    const last = heap.pop()!;
    if (heap.length === 0) return first;
    let i = 0;
    for (let child = 1; child < heap.length; child = 2 * i + 1) {
      if (child + 1 < heap.length && isBefore(heap[child + 1], heap[child])) child++;
      if (!isBefore(heap[child], last)) break;
      heap[i] = heap[child];
      i = child;
    }
    heap[i] = last;
    return first;
  }
}

const RESOLVED = Promise.resolve();

function isBefore(a: Event, b: Event): boolean {
  return a.atMs < b.atMs || (a.atMs === b.atMs && a.order < b.order);
}
