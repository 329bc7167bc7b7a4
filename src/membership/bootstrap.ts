import { randomId } from "../model/chance.js";
import { CacheError } from "../model/errors.js";
import { majorityOf } from "../ring/planner.js";
import type { Header } from "./envelope.js";
import { inIdOrder, newSeat } from "./layout.js";
import type { Gossip, Layout, MemberRecord } from "./messages.js";
import type { Seed } from "./options.js";
import type { Destination, GossipNetwork, Postbox } from "./postbox.js";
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
  private seedAddressCount = 0;
  private clusterSeenAt = -Infinity;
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
    this.clusterSeenAt = env.now();
    if (this.contacts.size < MAX_CONTACTS) this.contacts.set(sender.address, sender);
    if (gossip.kind === "sync" && layout !== undefined) this.consider(layout, gossip.members, header.clock);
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
      this.seedAddressCount = seeds.length;
      for (const seed of seeds) {
        postbox.ask(seed, { kind: "sync" }, options.heartbeatMs, (answer) => {
          if (answer !== undefined) this.answeredAt.set(answer.sender.id, env.now());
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
    // The wait lets members of a cluster that outlived its seeds find us first.
    const absent = Math.max(0, Math.max(this.seeds.length, this.seedAddressCount) - this.answeredAt.size);
    this.enoughSince ??= env.now();
    if (env.now() - this.enoughSince < (absent > 0 ? WAIT_FOR_ABSENT : 1) * options.heartbeatMs) return;
    this.form([roster.self, ...[...this.fresh.values()].map(({ record }) => record)], absent);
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
