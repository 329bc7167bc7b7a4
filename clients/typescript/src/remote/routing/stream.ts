/**
 * All that routing knows of the network. Nothing in this folder imports gRPC, a timer or a clock, so
 * that the simulator runs the same code.
 */
import type { CacheError } from "../../../../../src/model/errors.js";
import type { Operation, Result } from "../../../../../src/model/operation.js";

/** One try at an operation. Its fields replace those of the same name in `op`. */
export interface Attempt {
  readonly op: Operation;
  readonly id: number;
  /** In the node's time, and never 0. */
  readonly deadlineMs: number;
  readonly notBeforeMs: number;
}

export interface Reply {
  /** The id of the node at the other end. */
  node: string;
  /** Its `Backend.now()` when it sent this. */
  timeMs: number;
  /** `results[i]` answers the attempt `ids[i]`. Items need not name their key. */
  ids: number[];
  results: Result[];
}

/** A Pipeline call on a connection of its own. */
export interface Stream {
  /** Reads the attempts before it returns. The node answers an empty batch with an empty reply. */
  send(batch: readonly Attempt[]): void;
  /** The listener hears nothing afterwards. */
  close(): void;
}

/** Never called from within `Dial` or a method of the stream. */
export interface StreamListener {
  onReply(reply: Reply): void;
  /** The outcome is `not-applied` only when the node took none of the attempts that it left unanswered. */
  onEnd(error: CacheError): void;
}

/** Returns at once. What is sent before the connection is made waits for it. */
export type Dial = (address: string, listener: StreamListener) => Stream;
