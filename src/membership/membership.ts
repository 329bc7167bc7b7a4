import { assert } from "../model/assert.js";
import { randomId } from "../model/chance.js";
import type { Log } from "../model/environment.js";
import type { CacheError } from "../model/errors.js";
import type { Scope } from "../model/scope.js";
import type { KeyHasher } from "../ring/partition.js";
import type { Planner } from "../ring/planner.js";
import { Agreement } from "./agreement.js";
import { Bootstrap } from "./bootstrap.js";
import type { Header, Message } from "./envelope.js";
import { Exchange } from "./exchange.js";
import { isRecovery, isVoter, seatOf } from "./layout.js";
import { Lease } from "./lease.js";
import type { Gossip, Layout, MemberRecord } from "./messages.js";
import type { MembershipCounters } from "./metrics.js";
import type { MembershipOptions } from "./options.js";
import { Postbox, type Destination, type Draft, type GossipNetwork } from "./postbox.js";
import { Prober } from "./prober.js";
import { hasProspects } from "./prospects.js";
import { removeMember } from "./removal.js";
import { Rivals } from "./rivals.js";
import { Roster } from "./roster.js";
import { Steward } from "./steward.js";
import { View } from "./view.js";

/** How long a node without a vote stays with a cluster that has no prospects, in heartbeats. */
const ORPHAN_HEARTBEATS = 3;

export interface MembershipEvents {
  /** The layout is about to be replaced by a recovery. `lapsed`: this node may have been removed meanwhile. */
  onRecovery(lapsed: boolean): void;
  onLayout(layout: Layout): void;
  /** Some record, or the lease, may have changed. */
  onMembers(): void;
  /** This life is over. The node must empty itself, and look for a cluster among these and its seeds. */
  onOutcast(reason: string, contacts: Destination[]): void;
  onFatal(error: CacheError): void;
}

export interface MembershipParts {
  env: Scope;
  log: Log;
  network: GossipNetwork;
  hasher: KeyHasher;
  planner: Planner;
  counters: MembershipCounters;
  contacts: Destination[];
  events: MembershipEvents;
}

/** One life's part in the cluster: takes each gossip message to the piece of the protocol that it is for. */
export class Membership {
  readonly view: View;
  readonly lease: Lease;
  readonly bootstrap: Bootstrap;
  private readonly steward: Steward;
  private readonly postbox: Postbox;
  private readonly prober: Prober;
  private readonly exchange: Exchange;
  private readonly rivals: Rivals;
  private readonly agreement: Agreement;
  private readonly counters: MembershipCounters;
  private readonly events: MembershipEvents;
  private reviewDue = false;
  private adoptedAt = 0;
  private orphanedSince: number | undefined;

  constructor(options: MembershipOptions, parts: MembershipParts) {
    const { env, log, network, counters, planner } = parts;
    const self = firstRecord(options, randomId(env));
    const roster = new Roster(env, options.heartbeatMs, self, (now, before) => this.onRecord(now, before));
    const view = (this.view = new View({ options, env, log, roster }, parts.hasher));
    const postbox = (this.postbox = new Postbox(view, network, counters));
    const lease = (this.lease = new Lease(view));
    const prober = (this.prober = new Prober({ view, postbox, lease, network, counters }));
    const agreement = (this.agreement = new Agreement(view, postbox, lease));
    this.exchange = new Exchange({ view, postbox, prober, lease, network });
    this.rivals = new Rivals(view, lease, this.exchange);
    this.steward = new Steward({ view, agreement, lease, planner, commit: (layout) => this.commit(layout) });
    this.bootstrap = new Bootstrap({
      view,
      postbox,
      network,
      contacts: parts.contacts,
      join: (layout, members, clock) => this.join(layout, members, clock),
      found: (layout, members) => this.found(layout, members),
      fail: (error) => parts.events.onFatal(error),
    });
    this.counters = counters;
    this.events = parts.events;
  }

  /** Changes this node's own record, and starts spreading it at once. */
  announce(change: Partial<MemberRecord>, outrank?: number): void {
    this.view.roster.announce(change, outrank);
    this.exchange.spreadRumours();
  }

  /** Resolves when every living member has heard, or has had a heartbeat's time to. */
  async sayGoodbye(): Promise<void> {
    const { roster, options } = this.view;
    this.lease.surrender();
    roster.announce({ state: "left" });
    const tell = (member: MemberRecord): Promise<unknown> =>
      new Promise((heard) => this.prober.ping(member, options.heartbeatMs, heard));
    await Promise.all(roster.living().map(tell));
  }

  /** See `removeMember`. */
  remove(id: string, force: boolean): Promise<boolean> {
    const { view, bootstrap, prober, steward } = this;
    return removeMember({ view, bootstrap, prober, steward }, id, force);
  }

  /**
   * Whether a move should not end yet, because a member that said goodbye is still to be removed. Nodes of
   * release 0.1.0 would leave it seated, so each voter is given its turn to propose that.
   */
  awaitsRemoval(): boolean {
    const { layout, roster, env, options } = this.view;
    const voters = layout!.seats.filter(isVoter);
    const hasDeparted = voters.some(({ id }) => roster.records.get(id)?.state === "left");
    return hasDeparted && env.now() - this.adoptedAt < (voters.length + 1) * options.heartbeatMs;
  }

  /** A peer's message showed another layout than ours. */
  reconcileWith(id: string): void {
    const record = this.view.roster.records.get(id);
    if (record !== undefined) this.exchange.sync(record);
  }

  onRequest({ header, body }: Message<Gossip>, send: (reply: Message<Gossip>) => void): void {
    const { view } = this;
    const respond = (draft: Draft): void => {
      const layout =
        draft.layout ?? (view.isFromPeer(header) && view.compare(header) < 0 ? view.layout : undefined);
      send(
        this.postbox.compose(header.from, header.call, { ...draft, layout, lapsed: this.lease.hasLapsed() }),
      );
    };
    if (body !== undefined && view.isAddressedHere(header)) {
      // Another cluster gets its answer first, so that it hears of this one even if this one gives way.
      const isRival = view.layout !== undefined && header.generation !== "" && !view.isFromPeer(header);
      if (isRival && body.kind === "sync") respond(this.exchange.everything());
      this.absorb(header, body, true);
      if (view.env.closed || body.kind === "news") return;
      if (body.kind === "sync") return isRival ? undefined : respond(this.exchange.everything());
      if (view.isFromPeer(header)) return this.answer(header, body, respond);
    }
    send({ header: view.header(header.from, header.call, "stranger"), body: undefined });
  }

  onReply({ header, body }: Message<Gossip>): void {
    const gossip = this.view.isAddressedHere(header) ? body : undefined;
    if (gossip !== undefined) this.absorb(header, gossip, false);
    this.postbox.settle(header.call, gossip, header);
  }

  /** With no address, for every connection. */
  onDisconnect(address?: string): void {
    this.postbox.abandon(address);
  }

  private answer(header: Header, gossip: Gossip, respond: (draft: Draft) => void): void {
    if (gossip.kind === "ping") {
      respond({ kind: "ack", granted: this.lease.grant(header.from, gossip.sender.life) });
    } else if (gossip.kind === "probe") {
      this.prober.relay(gossip.subjects[0], respond);
    } else {
      respond(this.view.compare(header) === 0 ? this.agreement.vote(gossip) : { kind: "nack" });
    }
  }

  /** Learns what a message has to teach, whatever its kind. */
  private absorb(header: Header, gossip: Gossip, isRequest: boolean): void {
    const { view } = this;
    if (view.layout === undefined) return this.bootstrap.heard(header, gossip, isRequest);
    if (header.generation === "") return;
    if (!view.isFromPeer(header)) {
      if (this.rivals.meet(view.layout, gossip))
        this.castOut("it met a stronger cluster of the same name", [gossip.sender]);
      return;
    }

    view.clock.observe(header.clock);
    const { layout } = gossip;
    if (layout && view.compare({ epoch: layout.epoch, view: view.digestOf(layout) }) > 0) this.adopt(layout);
    for (const record of [...gossip.members, gossip.sender]) {
      if (view.env.closed) return;
      if (record.id === view.options.nodeId) this.hearOfSelf(record);
      else view.roster.merge(record);
    }
    // A member that we have given up on learns of it through the exchange, and refutes.
    const givenUp = gossip.kind !== "sync" && view.roster.records.get(header.from)?.state === "dead";
    if (givenUp || view.compare(header) > 0) this.exchange.sync(gossip.sender);
  }

  private hearOfSelf(record: MemberRecord): void {
    const { self } = this.view.roster;
    if (record.incarnation < self.incarnation || self.state === "left") return;
    if (record.life === self.life) {
      if (record.state === "alive") return;
      this.counters.refutations++;
      this.prober.noteTrouble();
    } else if (this.view.seat === undefined && record.address !== self.address) {
      // Starting over finds out whether that life is an earlier one of ours, or a duplicate.
      return this.castOut("another process claims this node's id");
    }
    this.announce({}, record.incarnation);
  }

  private castOut(reason: string, contacts: Destination[] = this.view.roster.living()): void {
    this.events.onOutcast(reason, contacts.length > 0 ? contacts : this.view.roster.others());
  }

  private join(layout: Layout, members: MemberRecord[], clock: number): void {
    const { roster, options } = this.view;
    this.view.clock.adopt(clock);
    let outrank = seatOf(layout, options.nodeId)?.incarnation ?? 0;
    for (const record of members) {
      if (record.id !== options.nodeId) roster.merge(record);
      else outrank = Math.max(outrank, record.incarnation);
    }
    this.enter(layout);
    this.announce({}, outrank);
  }

  private found(layout: Layout, members: MemberRecord[]): void {
    for (const record of members) if (record !== this.view.roster.self) this.view.roster.merge(record);
    this.enter(layout);
    for (const member of this.view.roster.others()) this.exchange.sync(member);
  }

  private enter(layout: Layout): void {
    const { env, options } = this.view;
    this.adopt(layout);
    this.rivals.onEnter();
    this.prober.start();
    this.exchange.start();
    env.every(options.gossipIntervalMs, () => this.review());
  }

  private commit(layout: Layout): void {
    const { roster, layout: previous } = this.view;
    const newcomers = layout.seats.filter((seat) => seatOf(previous!, seat.id)?.life !== seat.life);
    const members = newcomers.flatMap(({ id }) => roster.records.get(id) ?? []);
    for (const member of roster.living()) this.postbox.tell(member, { kind: "news", layout, members });
    this.adopt(layout);
  }

  private adopt(layout: Layout): void {
    const { view } = this;
    const { layout: previous, seat: before } = view;
    const seat = view.seatIn(layout);
    const wasRemoved = before !== undefined && (seat === undefined || (isVoter(before) && !isVoter(seat)));
    const { phase } = view.roster.self;
    if (wasRemoved && phase !== "leaving" && phase !== "draining") return this.castOut("it was removed");

    assert(previous === undefined || layout.epoch >= previous.epoch, "epochs never fall");
    if (previous && before && isRecovery(previous, layout)) {
      view.log.warn(
        { lapsed: this.lease.hasLapsed() },
        "the cluster goes on without a majority of its former members",
      );
      this.events.onRecovery(this.lease.hasLapsed());
    }
    view.setLayout(layout);
    this.adoptedAt = view.env.now();
    this.counters.layoutChanges++;
    const seats = layout.seats.map(({ id, role }) => (role === "member" ? id : `${id} (${role})`));
    view.log.info({ generation: layout.generation, epoch: layout.epoch, seats }, "layout changed");
    view.roster.prune((id) => seatOf(layout, id) !== undefined);
    this.lease.onLayout(layout, previous);
    this.agreement.onLayout();
    this.events.onLayout(layout);
    this.reviewSoon();
  }

  private onRecord(record: MemberRecord, before: MemberRecord | undefined): void {
    if (record.state !== before?.state && record.id !== this.view.options.nodeId) {
      this.view.log.info({ member: record.id, address: record.address }, `member is ${record.state}`);
    }
    this.reviewSoon();
  }

  private reviewSoon(): void {
    if (this.reviewDue) return;
    this.reviewDue = true;
    this.view.env.soon(() => {
      this.reviewDue = false;
      this.review();
    });
  }

  private review(): void {
    const { layout, seat, roster, options } = this.view;
    if (layout === undefined) return;
    if (this.isOrphan(layout))
      return this.castOut("its cluster can no longer give it a place", roster.others());
    const taken = seat === undefined ? seatOf(layout, options.nodeId) : undefined;
    if (taken && taken.role !== "lost" && taken.incarnation >= roster.self.incarnation) {
      this.announce({}, taken.incarnation);
    }
    this.prober.renewLease(() => this.events.onMembers());
    this.steward.review();
    this.events.onMembers();
  }

  private isOrphan(layout: Layout): boolean {
    const { seat, roster, options, env } = this.view;
    const isSilentSeed = (address: string): boolean => this.exchange.isSilentSeed(address);
    const belongs =
      (seat && isVoter(seat)) ||
      hasProspects({ layout, records: roster.records, isSilentSeed }, options.nodeId);
    this.orphanedSince = belongs ? undefined : (this.orphanedSince ?? env.now());
    return env.now() - (this.orphanedSince ?? Infinity) >= ORPHAN_HEARTBEATS * options.heartbeatMs;
  }
}

function firstRecord(options: MembershipOptions, life: number): MemberRecord {
  return {
    id: options.nodeId,
    life,
    incarnation: 0,
    state: "alive",
    phase: "joining",
    address: options.peerAddress,
    clientAddress: options.clientAddress,
    zone: options.zone,
    copiedMove: 0,
    accuser: "",
  };
}
