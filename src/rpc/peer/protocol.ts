import { PeerServiceDefinition } from "../../../gen/hypercache/peer/v2/peer.js";
import type { Message } from "../../membership/envelope.js";
import type { Method, ReplyOf, RequestOf } from "../../replication/messages.js";

export const METHODS: Method[] = Object.keys(PeerServiceDefinition.methods) as Method[];

/** One version of the peer service. */
export type Protocol = { [M in Method]: Rpc<M> };

export interface Rpc<M extends Method> {
  path: string;
  request: FrameCodec<RequestOf<M>>;
  reply: FrameCodec<ReplyOf<M>>;
}

/**
 * A frame is one gRPC message. Frames are encoded before gRPC gets them, so that their bytes can be counted,
 * and so that those that wait can be joined end to end into one.
 */
export interface FrameCodec<Body> {
  encode(message: Message<Body>): Buffer;
  /** Throws a BAD_REQUEST, and nothing else, for bytes that are not a frame of this kind. */
  decode(frame: Buffer): Message<Body>[];
}

/** A body of the core's, to and from a generated message. `fromWire` throws for what no node would send. */
export interface Mapping<Body, Wire> {
  toWire(this: void, body: Body): Wire;
  fromWire(this: void, wire: Wire): Body;
  /** With it, the bounds of the message and of its tables are checked before it is decoded. */
  shape?: Shape;
}

/** The numbers of the fields of a message that hold messages, and the shape of each. */
export interface Shape {
  [field: number]: Shape | undefined;
}

export function pathOf(
  service: { fullName: string; methods: Record<Method, { name: string }> },
  method: Method,
): string {
  return `/${service.fullName}/${service.methods[method].name}`;
}
