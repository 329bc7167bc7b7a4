/** `hypercache.peer.v2.PeerService`: the generated definition, and how each body maps to the core's types. */
import { PeerServiceDefinition } from "../../../../gen/hypercache/peer/v2/peer.js";
import type { Acknowledgement, Method, ReplyOf, RequestOf } from "../../../replication/messages.js";
import { CHANGES, GOSSIP, unchanged } from "../bodies.js";
import { frameCodec, type FrameType } from "../frames.js";
import { type Mapping, pathOf, type Protocol, type Rpc } from "../protocol.js";
import { ENTRIES, LISTING } from "./entries.js";
import { OPERATIONS, RESULTS } from "./forward.js";
import { REPLICA_ANSWERS, REPLICA_WORK } from "./replicate.js";

type Methods = typeof PeerServiceDefinition.methods;
type BodyOf<M extends Method, Side extends "requestType" | "responseType"> = NonNullable<
  ReturnType<Methods[M][Side]["decode"]>["envelopes"][number]["body"]
>;

function rpc<M extends Method>(
  method: M,
  request: Mapping<RequestOf<M>, BodyOf<M, "requestType">>,
  reply: Mapping<ReplyOf<M>, BodyOf<M, "responseType">>,
): Rpc<M> {
  // TypeScript cannot pair the two types by a generic method.
  const { requestType, responseType } = PeerServiceDefinition.methods[method];
  return {
    path: pathOf(PeerServiceDefinition, method),
    request: frameCodec(requestType as FrameType<BodyOf<M, "requestType">>, request),
    reply: frameCodec(responseType as FrameType<BodyOf<M, "responseType">>, reply),
  };
}

const ACKNOWLEDGEMENT: Mapping<Acknowledgement, object> = { toWire: () => ({}), fromWire: () => ({}) };

export const V2: Protocol = {
  gossip: rpc("gossip", GOSSIP, GOSSIP),
  replicate: rpc("replicate", REPLICA_WORK, REPLICA_ANSWERS),
  forward: rpc("forward", OPERATIONS, RESULTS),
  hintReplay: rpc("hintReplay", ENTRIES, ACKNOWLEDGEMENT),
  merkleFetch: rpc("merkleFetch", unchanged(), unchanged()),
  list: rpc("list", unchanged(), LISTING),
  clear: rpc("clear", unchanged(), unchanged()),
  changes: rpc("changes", unchanged(), CHANGES),
};
