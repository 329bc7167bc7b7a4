import type { Job } from "./job.js";
import type { Turn } from "./turn.js";

const BUCKETS = 4_096;

/** The work on the keys of one hash: the turn under way, and the jobs behind it. */
export class KeyQueue {
  turn: Turn | undefined = undefined;
  backlog: Job[] | undefined = undefined;
  /** This many jobs at the front of the backlog must each go alone. */
  solo = 0;

  constructor(
    readonly hash: number,
    public next: KeyQueue | undefined,
  ) {}
}

/**
 * The queues, by hash, in chained buckets. Each operation adds one and removes it again, which would
 * make a Map rebuild its table, in the old generation, every few hundred operations.
 */
export class ActiveKeys {
  size = 0;
  private buckets: (KeyQueue | undefined)[] = [];

  get(hash: number): KeyQueue | undefined {
    if (this.size === 0) return undefined;
    let queue = this.buckets[hash & (BUCKETS - 1)];
    while (queue !== undefined && queue.hash !== (hash | 0)) queue = queue.next;
    return queue;
  }

  add(hash: number): KeyQueue {
    if (this.buckets.length === 0) this.buckets = new Array<undefined>(BUCKETS).fill(undefined);
    const at = hash & (BUCKETS - 1);
    this.size++;
    // Signed, which V8 keeps unboxed.
    return (this.buckets[at] = new KeyQueue(hash | 0, this.buckets[at]));
  }

  remove(queue: KeyQueue): void {
    const at = queue.hash & (BUCKETS - 1);
    let before = this.buckets[at]!;
    this.size--;
    if (before === queue) {
      this.buckets[at] = queue.next;
      return;
    }
    while (before.next !== queue) before = before.next!;
    before.next = queue.next;
  }

  all(): KeyQueue[] {
    const queues: KeyQueue[] = [];
    for (let at = 0; queues.length < this.size; at++) {
      for (let queue = this.buckets[at]; queue !== undefined; queue = queue.next) queues.push(queue);
    }
    return queues;
  }
}
