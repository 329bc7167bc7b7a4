import type { Message } from "../membership/envelope.js";
import type { Method, ReplyOf, RequestOf } from "./messages.js";

/** Gossip has a connection of its own, so that a busy link cannot get a node declared dead. */
export type Lane = "gossip" | "data";

export function laneOf(method: Method): Lane {
  return method === "gossip" ? "gossip" : "data";
}

/**
 * The network, as the core sees it. A message may be lost, delayed or overtaken, and all but a
 * `forward` request may be repeated; the core keeps its own timeouts.
 * Nothing here throws, or calls the PeerHandler before returning.
 */
export interface Transport {
  /** Connects if need be. The core never changes a message once it is sent. */
  send<M extends Method>(address: string, method: M, message: Message<RequestOf<M>>): void;
  /** Drops a connection and what is queued on it, silently. The next `send` makes a new one. */
  disconnect(address: string, lane: Lane): void;
  /** The addresses behind a `host:port`, looked up afresh; none if that fails. */
  resolve(address: string): Promise<string[]>;
}

/** The core, as the network sees it. Values in a message may be views of its bytes. */
export interface PeerHandler {
  /** `respond` may be called any number of times, at once or later. */
  onRequest<M extends Method>(
    method: M,
    message: Message<RequestOf<M>>,
    respond: (reply: Message<ReplyOf<M>>) => void,
  ): void;
  onReply<M extends Method>(method: M, message: Message<ReplyOf<M>>): void;
  /** A connection that `send` used has failed, or could not be made. */
  onDisconnect(address: string, lane: Lane): void;
}
