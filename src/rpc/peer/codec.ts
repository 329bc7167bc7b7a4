/** Turns the core's messages into frames and back. Encoded frames can be joined end to end into one. */
import type { Message } from "../../membership/envelope.js";
import { CacheError, messageOf } from "../../model/errors.js";
import type { WatchEventType } from "../../model/queries.js";
import type { ChangesReply, Method, ReplyOf, RequestOf } from "../../replication/messages.js";
import { type Bodies, decodeEnvelopes, encodeEnvelope } from "./envelopes.js";
import { Numbering, required } from "./fields.js";
import { fromGossipMessage, toGossipMessage } from "./gossip-codec.js";
import { FORWARD_REPLY, FORWARD_REQUEST } from "./packed-forward.js";
import { HINT_REPLAY_REQUEST, LIST_REPLY, REPLICATE_REPLY, REPLICATE_REQUEST } from "./packed-replica.js";
import { malformed, Packer, type Packing, Unpacker } from "./packing.js";

/** Where in an envelope one kind of body goes. */
export interface BodyCodec<Body> {
  put(envelope: Bodies, body: Body): void;
  take(envelope: Bodies): Body;
}

const CHANGE_TYPES = new Numbering<WatchEventType>("a type of change", {
  set: 1,
  delete: 2,
  expire: 3,
  reset: 4,
  heartbeat: 5,
});

/** One serves all streams: a body is copied into its frame before the next is packed. */
const packer = new Packer();

function packed<Body>({ write, read }: Packing<Body>): BodyCodec<Body> {
  return {
    put: (envelope, body) => (envelope.packed = packer.pack(body, write)),
    take: (envelope) => Unpacker.unpack(required(envelope.packed, "packed body"), read),
  };
}

/** For a body that has the same shape in the core as on the wire. */
function plain<Name extends keyof Bodies>(name: Name): BodyCodec<NonNullable<Bodies[Name]>> {
  return {
    put: (envelope, body) => (envelope[name] = body),
    take: (envelope) => required(envelope[name] ?? undefined, name),
  };
}

const gossip: BodyCodec<RequestOf<"gossip">> = {
  put: (envelope, body) => (envelope.gossip = toGossipMessage(body)),
  take: (envelope) => fromGossipMessage(required(envelope.gossip, "gossip")),
};

const changes: BodyCodec<ChangesReply> = {
  put(envelope, { lost, events }) {
    envelope.changes = { lost, events: events.map((e) => ({ ...e, type: CHANGE_TYPES.numberOf(e.type) })) };
  },
  take(envelope) {
    const { lost, events } = required(envelope.changes, "changes");
    return { lost, events: events.map((e) => ({ ...e, type: CHANGE_TYPES.nameOf(e.type) })) };
  },
};

export const CODECS: { [M in Method]: { request: BodyCodec<RequestOf<M>>; reply: BodyCodec<ReplyOf<M>> } } = {
  gossip: { request: gossip, reply: gossip },
  replicate: { request: packed(REPLICATE_REQUEST), reply: packed(REPLICATE_REPLY) },
  forward: { request: packed(FORWARD_REQUEST), reply: packed(FORWARD_REPLY) },
  hintReplay: { request: packed(HINT_REPLAY_REQUEST), reply: { put: () => undefined, take: () => ({}) } },
  merkleFetch: { request: plain("merkleQuery"), reply: plain("merkleDigests") },
  list: { request: plain("listQuery"), reply: packed(LIST_REPLY) },
  clear: { request: plain("clearStep"), reply: plain("clearOutcome") },
  changes: { request: plain("changesPoll"), reply: changes },
};

export function encodeFrame<Body>(codec: BodyCodec<Body>, { header, body }: Message<Body>): Buffer {
  const bodies: Bodies = {};
  if (body !== undefined) codec.put(bodies, body);
  return encodeEnvelope(header, bodies);
}

/** Throws a BAD_REQUEST, and nothing else, for bytes that are not a frame of this kind. */
export function decodeFrame<Body>(codec: BodyCodec<Body>, bytes: Buffer): Message<Body>[] {
  try {
    return decodeEnvelopes(bytes).map((envelope) => {
      const header = required(envelope.header, "header");
      return { header, body: header.refusal === undefined ? codec.take(envelope.bodies) : undefined };
    });
  } catch (thrown) {
    throw thrown instanceof CacheError ? thrown : malformed(messageOf(thrown));
  }
}
