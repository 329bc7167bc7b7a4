import type { GuardedCall } from "./guarded-call.js";

export interface PipeReader {
  /** Once for each `read`, possibly from within it. Must not throw. Charge the budget to keep the bytes. */
  onMessage(bytes: Buffer): void;
  /** Answers a `read` when the caller has ended its side. */
  onEnd(): void;
}

/**
 * The messages of a bidirectional call, by callback. Between the socket and a handler's iterables stand a
 * Node stream and three generators each way, which cost more than a lone operation does. Admission, the
 * budget and the limits on stalls are the same.
 */
export class Pipe {
  private isWanted = false;
  private isAsking = false;

  /** The handler must leave its request iterable alone, and yield nothing. */
  constructor(
    private readonly call: GuardedCall,
    reader: PipeReader,
  ) {
    call.divert({
      onReceiveMessage(bytes: Buffer) {
        call.consumed(bytes);
        reader.onMessage(bytes);
      },
      onReceiveHalfClose: () => reader.onEnd(),
    });
  }

  /** Asks for one more message. A loop, because thousands may be waiting, and each would ask for the next. */
  read(): void {
    this.isWanted = true;
    if (this.isAsking) return;
    this.isAsking = true;
    while (this.isWanted) {
      this.isWanted = false;
      this.call.startRead();
    }
    this.isAsking = false;
  }

  /** `onWritten` is not called once the call has ended. */
  write(bytes: Buffer, onWritten: () => void): void {
    this.call.queueReply(bytes);
    this.call.sendMessage(bytes, onWritten);
  }
}

/** What the handler of a piped call returns. The call ends as `work` does. */
export function endingWith(work: Promise<void>): AsyncIterable<never> {
  const next = (): Promise<IteratorResult<never>> => work.then((value) => ({ done: true, value }));
  return { [Symbol.asyncIterator]: () => ({ next }) };
}
