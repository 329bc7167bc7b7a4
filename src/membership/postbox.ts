import { randomId } from "../model/chance.js";
import type { Cancel } from "../model/environment.js";
import type { Header, Message } from "./envelope.js";
import type { Gossip, GossipKind } from "./messages.js";
import type { MembershipCounters } from "./metrics.js";
import type { View } from "./view.js";

export interface GossipNetwork {
  send(address: string, message: Message<Gossip>): void;
  disconnect(address: string): void;
  resolve(address: string): Promise<string[]>;
}

export interface Destination {
  /** Empty when any node at the address will do. */
  id: string;
  address: string;
}

export type Draft = Partial<Gossip> & { kind: GossipKind };

/** `undefined` when no answer came in time. */
export type OnAnswer = (answer: Gossip | undefined, header?: Header) => void;

/** Sends gossip, with the latest rumours riding along, and pairs answers with their questions. */
export class Postbox {
  private readonly counters: MembershipCounters;
  private readonly view: View;
  private readonly network: GossipNetwork;
  private readonly waiting = new Map<number, { address: string; cancel: Cancel; done: OnAnswer }>();
  /** Starts anywhere, so that an answer to an earlier life is not taken for ours. */
  private lastCall: number;

  constructor(view: View, network: GossipNetwork, counters: MembershipCounters) {
    this.counters = counters;
    this.view = view;
    this.network = network;
    this.lastCall = randomId(view.env);
  }

  compose(to: string, call: number, draft: Draft): Message<Gossip> {
    const { roster } = this.view;
    this.counters.gossipMessages++;
    const body: Gossip = {
      kind: draft.kind,
      sender: roster.self,
      members: draft.members ?? roster.takeRumours(),
      layout: draft.layout,
      subjects: draft.subjects ?? [],
      granted: draft.granted ?? false,
      ballot: draft.ballot ?? 0,
      proposal: draft.proposal,
      strength: draft.strength ?? 0,
      lapsed: draft.lapsed ?? false,
    };
    return { header: this.view.header(to, call), body };
  }

  tell(to: Destination, draft: Draft): void {
    if (!this.view.env.closed) this.network.send(to.address, this.compose(to.id, 0, draft));
  }

  ask(to: Destination, draft: Draft, timeoutMs: number, done: OnAnswer): void {
    if (this.view.env.closed) return done(undefined);
    const call = ++this.lastCall;
    const cancel = this.view.env.after(timeoutMs, () => this.settle(call, undefined));
    this.waiting.set(call, { address: to.address, cancel, done });
    this.network.send(to.address, this.compose(to.id, call, draft));
  }

  settle(call: number, answer: Gossip | undefined, header?: Header): void {
    const waiter = this.waiting.get(call);
    if (waiter === undefined) return;
    this.waiting.delete(call);
    waiter.cancel();
    waiter.done(answer, header);
  }

  /** Gives up on the answers from one address, or from all. */
  abandon(address?: string): void {
    for (const [call, waiter] of [...this.waiting]) {
      if (address === undefined || waiter.address === address) this.settle(call, undefined);
    }
  }
}
