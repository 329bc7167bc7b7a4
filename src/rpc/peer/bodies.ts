/** The bodies that are a single small message, to and from the core's types. */
import type * as wire from "../../../gen/hypercache/peer/v1/peer.js";
import type { Gossip, GossipKind, Layout, MemberRecord, SeatRole } from "../../membership/messages.js";
import type { WatchEventType } from "../../model/queries.js";
import type { MemberPhase, MemberState } from "../../model/topology.js";
import type { ChangesReply } from "../../replication/messages.js";
import { Numbering, required } from "./fields.js";
import type { Mapping } from "./protocol.js";

const KINDS = new Numbering<GossipKind>("a kind of gossip", {
  ping: 1,
  probe: 2,
  ack: 3,
  nack: 4,
  news: 5,
  sync: 6,
  prepare: 7,
  accept: 8,
});
const STATES = new Numbering<MemberState>("a state", { alive: 1, suspect: 2, dead: 3, left: 4 });
const PHASES = new Numbering<MemberPhase>("a phase", { joining: 1, ready: 2, leaving: 3, draining: 4 });
const ROLES = new Numbering<SeatRole>("a role", { member: 1, joining: 2, leaving: 3, lost: 4 });
const CHANGE_TYPES = new Numbering<WatchEventType>("a type of change", {
  set: 1,
  delete: 2,
  expire: 3,
  reset: 4,
  heartbeat: 5,
});

/** For a body that has the same shape in the core as on the wire. */
export function unchanged<Body>(): Mapping<Body, Body> {
  return { toWire: (body) => body, fromWire: (body) => body };
}

export const CHANGES: Mapping<ChangesReply, wire.Changes> = {
  toWire: ({ lost, events }) => ({
    lost,
    events: events.map((e) => ({ ...e, type: CHANGE_TYPES.numberOf(e.type) })),
  }),
  fromWire: ({ lost, events }) => ({
    lost,
    events: events.map((e) => ({ ...e, type: CHANGE_TYPES.nameOf(e.type) })),
  }),
};

export const GOSSIP: Mapping<Gossip, wire.Gossip> = { toWire: toGossipMessage, fromWire: fromGossipMessage };

function toGossipMessage(gossip: Gossip): wire.Gossip {
  return {
    ...gossip,
    kind: KINDS.numberOf(gossip.kind),
    sender: toMember(gossip.sender),
    members: gossip.members.map(toMember),
    layout: gossip.layout && toLayout(gossip.layout),
    proposal: gossip.proposal && toLayout(gossip.proposal),
  };
}

function fromGossipMessage(gossip: wire.Gossip): Gossip {
  return {
    ...gossip,
    kind: KINDS.nameOf(gossip.kind),
    sender: fromMember(required(gossip.sender, "sender")),
    members: gossip.members.map(fromMember),
    layout: gossip.layout && fromLayout(gossip.layout),
    proposal: gossip.proposal && fromLayout(gossip.proposal),
  };
}

function toMember(record: MemberRecord): wire.Member {
  return { ...record, state: STATES.numberOf(record.state), phase: PHASES.numberOf(record.phase) };
}

function fromMember(member: wire.Member): MemberRecord {
  return { ...member, state: STATES.nameOf(member.state), phase: PHASES.nameOf(member.phase) };
}

function toLayout(layout: Layout): wire.Layout {
  return { ...layout, seats: layout.seats.map((seat) => ({ ...seat, role: ROLES.numberOf(seat.role) })) };
}

function fromLayout(layout: wire.Layout): Layout {
  return { ...layout, seats: layout.seats.map((seat) => ({ ...seat, role: ROLES.nameOf(seat.role) })) };
}
