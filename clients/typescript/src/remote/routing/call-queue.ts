import type { Call } from "./call.js";

/** The calls that wait to be sent on one connection, oldest first. */
export class CallQueue {
  bytes = 0;
  private calls: Call[] = [];
  private head = 0;

  get length(): number {
    return this.calls.length - this.head;
  }

  push(call: Call): void {
    this.calls.push(call);
    this.bytes += call.bytes;
  }

  /** The oldest calls: at most `maxCalls`, and none after the one that reaches `enoughBytes`. */
  takeBatch(maxCalls: number, enoughBytes: number): Call[] {
    const { calls, head } = this;
    const last = Math.min(calls.length, head + maxCalls);
    let end = head;
    let bytes = 0;
    while (end < last && bytes < enoughBytes) bytes += calls[end++].bytes;
    this.bytes -= bytes;
    this.head = end;
    if (2 * end >= calls.length) {
      this.calls = calls.slice(end);
      this.head = 0;
    }
    return head === 0 && end === calls.length ? calls : calls.slice(head, end);
  }

  takeMatching(matches: (call: Call) => boolean): Call[] {
    const waiting = this.calls.slice(this.head);
    const taken = waiting.filter(matches);
    if (taken.length > 0) {
      this.calls = waiting.filter((call) => !matches(call));
      this.head = 0;
      for (const call of taken) this.bytes -= call.bytes;
    }
    return taken;
  }
}
