import { randomId } from "../model/chance.js";
import { CacheError } from "../model/errors.js";
import { isServing } from "../model/topology.js";
import { majorityOf } from "../ring/planner.js";
import type { Header } from "./envelope.js";
import { inIdOrder, newSeat, seatOf } from "./layout.js";
import { leaseMs } from "./lease.js";
import type { Gossip, Layout, MemberRecord } from "./messages.js";
import type { Seed } from "./options.js";
import type { Destination, GossipNetwork, Postbox } from "./postbox.js";
import { hasProspects, survivorsOf } from "./prospects.js";
import type { View } from "./view.js";

const MAX_CONTACTS = 256;
/** In heartbeats: how long a fresh node's last word counts, and how long absent seeds are waited for. */
const FRESH_FOR = 2;
const WAIT_FOR_ABSENT = 3;

interface BootstrapParts {
  view: View;
  postbox: Postbox;
  network: GossipNetwork;
  /** Members that an earlier life knew. */
  contacts: Destination[];
  join(layout: Layout, members: MemberRecord[], clock: number): void;
  found(layout: Layout, members: MemberRecord[]): void;
  fail(error: CacheError): void;
}

export async function resolveSeed(network: GossipNetwork, seed: Seed): Promise<Destination[]> {
  return (await network.resolve(seed.address)).map((address) => ({ id: seed.id, address }));
}

/** Takes a fresh node into a cluster: one that exists if any can be found, else a new one. */
export class Bootstrap {
  waitingFor = "an answer from its seeds";
  private readonly parts: BootstrapParts;
  /** A node with no seeds of its own, that has been in a cluster, must not start another alone. */
  private readonly seeds: Seed[];
  private readonly contacts = new Map<string, Destination>();
  private readonly fresh = new Map<string, { record: MemberRecord; heardAt: number }>();
  /** When each fresh node last answered as one of our seeds, and when we last were asked as a seed. */
  private readonly answeredAt = new Map<string, number>();
  private askedAt = -Infinity;
  /** Each address of a seed, and since when nothing has answered there. */
  private seedAddresses = new Map<string, number>();
  /** When a cluster was last seen that is worth waiting for, and when any was. */
  private clusterSeenAt = -Infinity;
  private memberSeenAt = -Infinity;
  /** How to join the cluster of the last survivor that was heard, though it has no prospects. */
  private remnant: { heardAt: number; join(): void } | undefined;
  private enoughSince: number | undefined;
  private checkingRival = false;

  constructor(parts: BootstrapParts) {
    this.parts = parts;
    this.seeds = parts.view.options.seeds.length > 0 ? parts.view.options.seeds : parts.contacts;
    for (const contact of parts.contacts) this.contacts.set(contact.address, contact);
  }

  start(): void {
    if (this.seeds.length === 0) this.form([this.parts.view.roster.self], 0);
    else void this.search();
  }

  /** Whether this node, or an earlier life of it, has heard of a member with this id. */
  knowsOf(id: string): boolean {
    return [...this.contacts.values()].some((contact) => contact.id === id);
  }

  /** For an operator who wants to force a removal here: survivors that still answer have data to keep. */
  joinSurvivors(): void {
    const { env, options } = this.parts.view;
    const recently = env.now() - FRESH_FOR * options.heartbeatMs;
    if (this.active && this.remnant !== undefined && this.remnant.heardAt >= recently) this.remnant.join();
  }

  /** On the operator's word that the members which this node has heard of are gone. */
  foundAlone(): void {
    if (this.active) this.form([this.parts.view.roster.self], 0);
  }

  /** Any message that reaches a node that has not joined yet. */
  heard(header: Header, gossip: Gossip, isRequest: boolean): void {
    const { env, options } = this.parts.view;
    const { sender, layout } = gossip;
    if (header.generation === "") {
      if (isRequest) this.askedAt = env.now();
      if (sender.id !== options.nodeId && (this.fresh.has(sender.id) || this.fresh.size < MAX_CONTACTS)) {
        this.fresh.set(sender.id, { record: sender, heardAt: env.now() });
      }
      return;
    }
    this.memberSeenAt = env.now();
    if (isServing(sender)) this.clusterSeenAt = env.now();
    this.remember(sender);
    if (gossip.kind !== "sync" || layout === undefined) return;

    const records = new Map(gossip.members.map((record) => [record.id, record]));
    for (const record of records.values()) if (seatOf(layout, record.id)) this.remember(record);
    // Until the seeds have had time to answer, none is taken for silent, and no cluster is formed either.
    const isSilentSeed = (address: string): boolean =>
      env.now() - (this.seedAddresses.get(address) ?? Infinity) >= options.heartbeatMs;
    const isWorthWaitingFor = hasProspects({ layout, records, isSilentSeed }, options.nodeId);
    if (isWorthWaitingFor) this.clusterSeenAt = env.now();
    // Only from a survivor, or nodes without a seat could hand the layout of a dead cluster round for ever.
    if (!survivorsOf({ layout, records }).some(({ id }) => id === sender.id)) return;
    const join = (): void => this.consider(layout, gossip.members, header.clock);
    if (isWorthWaitingFor) join();
    else this.remnant = { heardAt: env.now(), join };
  }

  private remember(contact: Destination): void {
    const isOwn = contact.address === this.parts.view.options.peerAddress;
    if (!isOwn && this.contacts.size < MAX_CONTACTS) this.contacts.set(contact.address, contact);
  }

  private get active(): boolean {
    return this.parts.view.layout === undefined && !this.parts.view.env.closed;
  }

  private async search(): Promise<void> {
    const { view, postbox, network } = this.parts;
    const { env, options } = view;
    while (this.active) {
      const seeds = (await Promise.all(this.seeds.map((seed) => resolveSeed(network, seed)))).flat();
      if (!this.active) return;
      const before = this.seedAddresses;
      this.seedAddresses = new Map(seeds.map(({ address }) => [address, before.get(address) ?? env.now()]));
      for (const seed of seeds) {
        postbox.ask(seed, { kind: "sync" }, options.heartbeatMs, (answer, header) => {
          if (header !== undefined) this.seedAddresses.set(seed.address, env.now());
          if (answer !== undefined && header!.generation === "")
            this.answeredAt.set(answer.sender.id, env.now());
        });
      }
      for (const contact of this.contacts.values()) {
        postbox.ask(contact, { kind: "sync" }, options.heartbeatMs, () => undefined);
      }
      await env.sleep(Math.min(options.gossipIntervalMs, options.heartbeatMs));
      if (this.active) this.tryToForm();
    }
  }

  private consider(layout: Layout, members: MemberRecord[], clock: number): void {
    const { view, postbox } = this.parts;
    const { options, env } = view;
    const conflict = disagreement(layout, options);
    if (conflict !== undefined) return this.parts.fail(new CacheError("BAD_REQUEST", conflict));

    const rival = members.find(({ id, life }) => id === options.nodeId && life !== view.roster.self.life);
    if (rival === undefined || rival.address === options.peerAddress || rival.state === "left") {
      return this.parts.join(layout, members, clock);
    }
    if (this.checkingRival) return;
    this.checkingRival = true;
    this.waitingFor = `silence from ${rival.address}, where its id was last seen`;
    const check = (triesLeft: number): void => {
      postbox.ask(rival, { kind: "sync" }, options.heartbeatMs / 2, (answer, header) => {
        if (env.closed) return;
        if (answer && header?.generation && answer.sender.life !== view.roster.self.life) {
          const problem = `the node id ${JSON.stringify(rival.id)} is in use by a live node at ${rival.address}`;
          this.parts.fail(new CacheError("BAD_REQUEST", `${problem}; give each node its own node-id`));
        } else if (triesLeft > 0) check(triesLeft - 1);
        else if (this.active) this.parts.join(layout, members, clock);
      });
    };
    check(1);
  }

  /** Only a node that is somebody's seed may found a cluster, and of those only the first by id. */
  private tryToForm(): void {
    const { env, options, roster } = this.parts.view;
    const recently = env.now() - FRESH_FOR * options.heartbeatMs;
    for (const [id, { heardAt }] of this.fresh) if (heardAt < recently) this.fresh.delete(id);
    for (const [id, at] of this.answeredAt) if (at < recently) this.answeredAt.delete(id);
    if (this.checkingRival) return;

    const seedsHere = new Set([...this.answeredAt.keys(), options.nodeId]);
    const seedCount = this.seeds.length + (this.answeredAt.has(options.nodeId) ? 0 : 1);
    const wanted = options.bootstrapExpect || majorityOf(seedCount);
    const present = options.bootstrapExpect > 0 ? this.fresh.size + 1 : seedsHere.size;
    const leads = this.askedAt >= recently && [...seedsHere].every((id) => id >= options.nodeId);
    const sizeUnknown = options.bootstrapExpect === 0 && this.seedStandsForMany();
    this.waitingFor = sizeUnknown
      ? "a cluster to join; to form one from a single seed name, set bootstrap-expect"
      : `a cluster to join, or ${wanted} fresh nodes to form one (${present} seen)`;
    if (sizeUnknown || present < wanted || !leads || this.clusterSeenAt >= recently) {
      this.enoughSince = undefined;
      return;
    }
    const absent = Math.max(0, Math.max(this.seeds.length, this.seedAddresses.size) - this.answeredAt.size);
    this.enoughSince ??= env.now();
    if (env.now() - this.enoughSince < this.patienceMs(present, absent)) return;
    this.form([roster.self, ...[...this.fresh.values()].map(({ record }) => record)], absent);
  }

  /**
   * The wait lets members of a cluster that outlived its seeds find us first. If they are a minority that
   * could still answer for some keys, it lasts until their leases have run out.
   */
  private patienceMs(present: number, absent: number): number {
    const { options, env } = this.parts.view;
    const shortMs = (absent > 0 ? WAIT_FOR_ABSENT : 1) * options.heartbeatMs;
    const longMs = leaseMs(options, Math.max(present + absent, this.contacts.size + 1)) + options.heartbeatMs;
    const mayBeServing = absent >= majorityOf(options.replication) && absent < present;
    return mayBeServing || env.now() - this.memberSeenAt < longMs ? Math.max(shortMs, longMs) : shortMs;
  }

  /** A lone name may resolve to more nodes later, so a majority of it means nothing. */
  private seedStandsForMany(): boolean {
    const { seeds, peerAddress } = this.parts.view.options;
    if (seeds.length !== 1 || seeds[0].id !== "" || seeds[0].address === peerAddress) return false;
    return !/^(localhost|[\d.]+|\[.*\]):\d+$/.test(seeds[0].address);
  }

  private form(members: MemberRecord[], absentSeeds: number): void {
    const { env, options } = this.parts.view;
    const layout: Layout = {
      generation: randomId(env).toString(36),
      epoch: 1,
      moveEpoch: 1,
      replication: options.replication,
      virtualNodes: options.virtualNodes,
      // Capped so that the founders are a majority, even if the operator asked for few of them.
      expectedSize: absentSeeds === 0 ? 0 : Math.min(members.length + absentSeeds, 2 * members.length - 1),
      seats: inIdOrder(members.map((record) => newSeat(record, "member"))),
    };
    this.parts.found(layout, members);
  }
}

function disagreement(
  layout: Layout,
  ours: Pick<Layout, "replication" | "virtualNodes">,
): string | undefined {
  const differ = (name: string, here: number, there: number): string | undefined =>
    here === there ? undefined : `${name} is ${here} here but ${there} in the cluster; they must agree`;
  return (
    differ("replication", ours.replication, layout.replication) ??
    differ("virtual-nodes", ours.virtualNodes, layout.virtualNodes)
  );
}
