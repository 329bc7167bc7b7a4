/** Nodes talk when their protocol versions differ by at most one, so an upgrade can roll. */
export const PROTOCOL_VERSION = 1;

/**
 * Why a request was not looked at.
 * - `stranger`: it was meant for another cluster, generation, node or protocol version.
 * - `view`: sender and receiver hold different layouts.
 * - `fenced`: the receiver has no place in the layout, or no lease.
 */
export type Refusal = "stranger" | "view" | "fenced";

/** On every peer message, request or reply. */
export interface Header {
  protocol: number;
  cluster: string;
  /** Empty while the sender has joined no cluster. */
  generation: string;
  from: string;
  /** Empty for a seed whose id is not known. */
  to: string;
  epoch: number;
  /** The unsigned 32-bit digest of the sender's layout. */
  view: number;
  /** The sender's hybrid logical clock, which is at or above every version that it has seen. */
  clock: number;
  /** Pairs a reply with its request; a safe integer. 0 where no reply is expected. */
  call: number;
  refusal: Refusal | undefined;
}

export interface Message<Body> {
  header: Header;
  /** `undefined` exactly when the header carries a refusal. */
  body: Body | undefined;
}
