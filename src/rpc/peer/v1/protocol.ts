/**
 * `hypercache.peer.v1.PeerService`, which is spoken only to nodes that know nothing newer: those of release
 * 0.1.0. Once none is left to upgrade, delete this folder, its entry in `PROTOCOLS`, and the service, `Frame`
 * and `Envelope` of the v1 proto.
 */
import { type Envelope, Frame, PeerServiceDefinition } from "../../../../gen/hypercache/peer/v1/peer.js";
import type { Method } from "../../../replication/messages.js";
import { CHANGES, GOSSIP, unchanged } from "../bodies.js";
import { frameCodec, type FrameType } from "../frames.js";
import { type FrameCodec, type Mapping, pathOf, type Protocol } from "../protocol.js";
import { FORWARD_REPLY, FORWARD_REQUEST } from "./packed-forward.js";
import { HINT_REPLAY_REQUEST, LIST_REPLY, REPLICATE_REPLY, REPLICATE_REQUEST } from "./packed-replica.js";
import { Packer, type Packing, Unpacker } from "./packing.js";

type BodyName = Exclude<keyof Envelope, "header">;

/** All methods share one envelope, which has a field for each kind of body. */
function inField<Body, Name extends BodyName>(
  name: Name,
  mapping: Mapping<Body, NonNullable<Envelope[Name]>>,
): FrameCodec<Body> {
  const type: FrameType<NonNullable<Envelope[Name]>> = {
    encode: ({ envelopes }, writer) =>
      Frame.encode({ envelopes: envelopes.map(({ header, body }) => ({ header, [name]: body })) }, writer),
    decode: (reader) => ({
      envelopes: Frame.decode(reader).envelopes.map((each) => ({
        header: each.header,
        body: each[name] ?? undefined,
      })),
    }),
  };
  return frameCodec(type, mapping);
}

/** One serves all streams: a body is copied into its frame before the next is packed. */
const packer = new Packer();

function packed<Body>({ write, read }: Packing<Body>): FrameCodec<Body> {
  return inField("packed", {
    toWire: (body) => packer.pack(body, write),
    fromWire: (bytes) => Unpacker.unpack(bytes, read),
  });
}

/** The reply to a hint is a header alone. */
const acknowledgement = frameCodec(
  {
    encode: (frame, writer) => Frame.encode(frame, writer),
    decode: (reader) => ({
      envelopes: Frame.decode(reader).envelopes.map(({ header }) => ({ header, body: {} })),
    }),
  },
  unchanged<Record<string, never>>(),
);

const gossip = inField("gossip", GOSSIP);
const path = (method: Method): string => pathOf(PeerServiceDefinition, method);

export const V1: Protocol = {
  gossip: { path: path("gossip"), request: gossip, reply: gossip },
  replicate: { path: path("replicate"), request: packed(REPLICATE_REQUEST), reply: packed(REPLICATE_REPLY) },
  forward: { path: path("forward"), request: packed(FORWARD_REQUEST), reply: packed(FORWARD_REPLY) },
  hintReplay: { path: path("hintReplay"), request: packed(HINT_REPLAY_REQUEST), reply: acknowledgement },
  merkleFetch: {
    path: path("merkleFetch"),
    request: inField("merkleQuery", unchanged()),
    reply: inField("merkleDigests", unchanged()),
  },
  list: { path: path("list"), request: inField("listQuery", unchanged()), reply: packed(LIST_REPLY) },
  clear: {
    path: path("clear"),
    request: inField("clearStep", unchanged()),
    reply: inField("clearOutcome", unchanged()),
  },
  changes: {
    path: path("changes"),
    request: inField("changesPoll", unchanged()),
    reply: inField("changes", CHANGES),
  },
};
