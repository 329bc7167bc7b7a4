import type { Consistency, Item } from "./operation.js";

export interface ScanRequest {
  prefix: string;
  /** A glob over the whole key; empty matches everything. */
  match: string;
  /** Empty starts a scan. A cursor works on any node of the same cluster. */
  cursor: string;
  /** At least 1. */
  limit: number;
  withValues: boolean;
  consistency: Consistency | undefined;
}

export interface ScanPage {
  /** May be empty while `nextCursor` is not. */
  items: Item[];
  /** Empty when the scan is complete. */
  nextCursor: string;
}

export interface ClearRequest {
  /** Empty clears everything. The edges make callers say so explicitly. */
  prefix: string;
  consistency: Consistency | undefined;
}

/** A healthy watch says something at least this often. */
export const WATCH_HEARTBEAT_MS = 500;

/**
 * `reset` means that events may have been lost: forget what was learnt before it. Every watch opens
 * with one, once it is live. `heartbeat` means that the watch is still complete, and is withheld
 * while it may not be.
 */
export type WatchEventType = "set" | "delete" | "expire" | "reset" | "heartbeat";

export interface WatchEvent {
  type: WatchEventType;
  /** Empty for a reset or a heartbeat. */
  key: string;
  version: number;
}

/** Ends a subscription. Calling it again does nothing. */
export type Unsubscribe = () => void;
