/** The model's types to and from the generated ones, for everything but Pipeline. */
import * as wire from "../../../gen/hypercache/v1/cache.js";
import type { Item } from "../../model/operation.js";
import type { WatchEvent, WatchEventType } from "../../model/queries.js";
import type { MemberPhase, MemberState, Topology, TopologyMember } from "../../model/topology.js";

const EVENT_TYPES: Record<WatchEventType, wire.EventType> = {
  set: wire.EventType.EVENT_TYPE_SET,
  delete: wire.EventType.EVENT_TYPE_DELETE,
  expire: wire.EventType.EVENT_TYPE_EXPIRE,
  reset: wire.EventType.EVENT_TYPE_RESET,
  heartbeat: wire.EventType.EVENT_TYPE_HEARTBEAT,
};

const STATES: Record<MemberState, wire.MemberState> = {
  alive: wire.MemberState.MEMBER_STATE_ALIVE,
  suspect: wire.MemberState.MEMBER_STATE_SUSPECT,
  dead: wire.MemberState.MEMBER_STATE_DEAD,
  left: wire.MemberState.MEMBER_STATE_LEFT,
};

const PHASES: Record<MemberPhase, wire.MemberPhase> = {
  joining: wire.MemberPhase.MEMBER_PHASE_JOINING,
  ready: wire.MemberPhase.MEMBER_PHASE_READY,
  leaving: wire.MemberPhase.MEMBER_PHASE_LEAVING,
  draining: wire.MemberPhase.MEMBER_PHASE_DRAINING,
};

/** A number from a newer node reads as `otherwise`, which is always the cautious choice. */
function namer<Name extends string>(
  numbers: Record<Name, number>,
  otherwise: NoInfer<Name>,
): (value: number) => Name {
  const names = new Map(Object.entries(numbers).map(([name, value]) => [value, name as Name]));
  return (value) => names.get(value) ?? otherwise;
}

const eventTypeOf = namer(EVENT_TYPES, "reset");
const stateOf = namer(STATES, "dead");
export const fromPhaseMessage = namer(PHASES, "joining");

export function toItemMessage({ ttlMs, expiresAtMs, updatedAtMs, ...same }: Item): wire.Item {
  return {
    ...same,
    ttlMs: Math.ceil(ttlMs),
    expiresAt: Math.floor(expiresAtMs),
    lastUpdated: Math.floor(updatedAtMs),
  };
}

export function fromItemMessage({ expiresAt, lastUpdated, ...same }: wire.Item): Item {
  return { ...same, expiresAtMs: expiresAt, updatedAtMs: lastUpdated };
}

export function toEventMessage({ type, key, version }: WatchEvent): wire.Event {
  return { type: EVENT_TYPES[type], key, version };
}

export function fromEventMessage({ type, key, version }: wire.Event): WatchEvent {
  return { type: eventTypeOf(type), key, version };
}

export function toPhaseMessage(phase: MemberPhase): wire.MemberPhase {
  return PHASES[phase];
}

export function toMemberMessage(member: TopologyMember): wire.Member {
  return { ...member, state: STATES[member.state], phase: toPhaseMessage(member.phase) };
}

export function fromMemberMessage(message: wire.Member): TopologyMember {
  return { ...message, state: stateOf(message.state), phase: fromPhaseMessage(message.phase) };
}

export function toTopologyMessage(topology: Topology): wire.Topology {
  return {
    ...topology,
    members: topology.members.map(toMemberMessage),
    partitions: topology.partitions.map((owners) => ({ owners: [...owners] })),
  };
}

export function fromTopologyMessage(message: wire.Topology): Topology {
  return {
    ...message,
    members: message.members.map(fromMemberMessage),
    partitions: message.partitions.map(({ owners }) => owners),
  };
}
