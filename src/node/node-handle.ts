import type { CacheError } from "../model/errors.js";
import type { NodeAddresses } from "./addresses.js";

/** A node that is listening. */
export interface NodeHandle {
  readonly id: string;
  /** As advertised, with the ports that were picked. */
  readonly addresses: NodeAddresses;
  /**
   * Resolves once the node has stopped, also when an operator drained it. The value is the error
   * that stopped it, such as a duplicate id, if there was one. It never rejects.
   */
  readonly stopped: Promise<CacheError | undefined>;
  /** Resolves when the node has joined and holds its data. Rejects if it stops first. */
  ready(): Promise<void>;
  /** Hands the node's partitions over, gives up its place in the ring, and closes it. */
  leave(): Promise<void>;
  /** Drains, within 30 s, and stops. The node keeps its place for a restart. Calling it again is harmless. */
  close(options?: { drain?: boolean }): Promise<void>;
}
