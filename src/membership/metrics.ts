import { counter, type MetricValues } from "../model/metrics.js";

export const MEMBERSHIP_METRICS = {
  probesSent: counter("Direct probes of other members."),
  probesFailed: counter("Probes that neither the member nor any helper answered."),
  probesIndirect: counter("Requests to probe a member on this node's behalf."),
  refutations: counter("Times that this node denied being suspect or dead."),
  gossipMessages: counter("Membership messages sent, answers included."),
  layoutChanges: counter("Layouts adopted."),
  rejoins: counter("Times that this node emptied itself to join again."),
};

export type MembershipCounters = MetricValues<typeof MEMBERSHIP_METRICS>;
