import { sample } from "../model/chance.js";
import type { Lease } from "./lease.js";
import type { MemberRecord } from "./messages.js";
import type { MembershipCounters } from "./metrics.js";
import type { Draft, GossipNetwork, Postbox } from "./postbox.js";
import { isDown } from "./roster.js";
import type { View } from "./view.js";

const MAX_SICKNESS = 4;

interface ProberParts {
  view: View;
  postbox: Postbox;
  lease: Lease;
  network: GossipNetwork;
  counters: MembershipCounters;
}

/** SWIM's failure detector: one member each heartbeat, directly and then through others. */
export class Prober {
  /** When any member last answered a ping. */
  lastAckAt = -Infinity;
  private readonly parts: ProberParts;
  private readonly renewing = new Set<string>();
  private queue: string[] = [];
  /** Lifeguard's local health: the more signs that the trouble is here, the more patient the probes. */
  private sickness = 0;

  constructor(parts: ProberParts) {
    this.parts = parts;
  }

  start(): void {
    const { env, options } = this.parts.view;
    env.after(options.heartbeatMs * env.random(), () => this.probeNext());
  }

  /** Having to refute a suspicion is such a sign. */
  noteTrouble(amount = 1): void {
    this.sickness = Math.min(MAX_SICKNESS, Math.max(0, this.sickness + amount));
  }

  /** A suspect is told of the suspicion, so that it can refute at once. */
  ping(target: MemberRecord, timeoutMs: number, done?: (answered: boolean) => void): void {
    const { view, postbox, lease } = this.parts;
    const sentAt = view.env.now();
    const members = view.roster.takeRumours();
    if (target.state !== "alive") members.push(target);
    postbox.ask(target, { kind: "ping", members }, timeoutMs, (answer) => {
      const answered = answer?.kind === "ack" && answer.sender.life === target.life;
      if (answered) this.lastAckAt = view.env.now();
      if (answer?.granted) lease.onGranted(answer, sentAt);
      done?.(answered);
    });
  }

  /** Pings out of turn when the lease is about to run out, or has. */
  renewLease(onAnswer: () => void): void {
    const { view, lease } = this.parts;
    for (const member of lease.dueForRenewal()) {
      if (this.renewing.has(member.id)) continue;
      this.renewing.add(member.id);
      this.ping(member, view.options.heartbeatMs / 2, (answered) => {
        this.renewing.delete(member.id);
        if (answered && !view.env.closed) onAnswer();
      });
    }
  }

  /** Pings on another node's behalf. A `nack` tells it that its own network works. */
  relay(id: string, respond: (draft: Draft) => void): void {
    const { roster, options } = this.parts.view;
    const target = roster.records.get(id);
    if (target === undefined) return respond({ kind: "nack" });
    this.ping(target, options.heartbeatMs * 0.4, (answered) => respond({ kind: answered ? "ack" : "nack" }));
  }

  private probeNext(): void {
    const { view, counters, network } = this.parts;
    const periodMs = view.options.heartbeatMs * (1 + this.sickness);
    view.env.after(periodMs, () => this.probeNext());
    const target = this.nextTarget();
    if (target === undefined) return;
    counters.probesSent++;
    this.ping(target, periodMs / 2, (answered) => {
      if (answered) return this.noteTrouble(-1);
      if (view.env.closed) return;
      // The connection may be half open, and TCP would take minutes to notice.
      if (target.state === "suspect") network.disconnect(target.address);
      this.probeThroughOthers(target, periodMs / 2);
    });
  }

  private probeThroughOthers(target: MemberRecord, timeoutMs: number): void {
    const { view, postbox, counters } = this.parts;
    const candidates = view.roster.living().filter(({ id, state }) => id !== target.id && state === "alive");
    const helpers = sample(view.env, candidates, view.options.indirectProbes);
    const answers: (string | undefined)[] = [];
    const conclude = (): void => {
      if (answers.includes("ack") || view.env.closed) return;
      counters.probesFailed++;
      if (answers.length > 0 && !answers.includes("nack")) this.noteTrouble();
      view.roster.merge({ ...target, state: "suspect", accuser: view.options.nodeId });
    };
    if (helpers.length === 0) return conclude();
    for (const helper of helpers) {
      counters.probesIndirect++;
      postbox.ask(helper, { kind: "probe", subjects: [target.id] }, timeoutMs, (answer) => {
        if (answers.push(answer?.kind) === helpers.length) conclude();
      });
    }
  }

  /** Goes round the members in random order, so that each is probed within a bounded time. */
  private nextTarget(): MemberRecord | undefined {
    const { roster, env } = this.parts.view;
    for (let id = this.queue.pop(); id !== undefined; id = this.queue.pop()) {
      const record = roster.records.get(id);
      if (record !== undefined && !isDown(record)) return record;
    }
    const [first, ...rest] = sample(env, roster.living(), Infinity);
    this.queue = rest.map(({ id }) => id);
    return first;
  }
}
