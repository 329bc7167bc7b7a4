import * as wire from "../../../gen/hypercache/v1/cache.js";
import type { MemberPhase, MemberState, TopologyMember } from "../../model/topology.js";

const STATES: MemberState[] = ["alive", "suspect", "dead", "left"];
const PHASES: MemberPhase[] = ["joining", "ready", "leaving", "draining"];

export function toPhaseMessage(phase: MemberPhase): wire.MemberPhase {
  return PHASES.indexOf(phase) + 1;
}

export function fromPhaseMessage(phase: wire.MemberPhase): MemberPhase {
  return PHASES[phase - 1] ?? "joining";
}

export function toMemberMessage(member: TopologyMember): wire.Member {
  return { ...member, state: STATES.indexOf(member.state) + 1, phase: toPhaseMessage(member.phase) };
}

export function fromMemberMessage(member: wire.Member): TopologyMember {
  return { ...member, state: STATES[member.state - 1] ?? "dead", phase: fromPhaseMessage(member.phase) };
}
