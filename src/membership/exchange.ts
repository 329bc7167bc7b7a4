import { sample } from "../model/chance.js";
import { resolveSeed } from "./bootstrap.js";
import { seatOf } from "./layout.js";
import type { Lease } from "./lease.js";
import type { Destination, Draft, GossipNetwork, Postbox } from "./postbox.js";
import type { Prober } from "./prober.js";
import { isDown } from "./roster.js";
import type { View } from "./view.js";

const FANOUT = 3;
/** In heartbeats. */
const FULL_EXCHANGE_EVERY = 10;
const SEEDS_EVERY = 5;
const IN_TOUCH_FOR = 3;

interface ExchangeParts {
  view: View;
  postbox: Postbox;
  prober: Prober;
  lease: Lease;
  network: GossipNetwork;
}

/** Spreads what this node knows: rumours often, and now and then everything, to the living and the lost. */
export class Exchange {
  private readonly parts: ExchangeParts;
  private readonly syncing = new Set<string>();
  private seeds: Destination[] = [];
  /** The member that last answered at a seed's address, which need not be the address that it advertises. */
  private readonly answeredAs = new Map<string, string>();
  /** The seeds' addresses at which anything answered the last time. */
  private readonly answering = new Set<string>();

  constructor(parts: ExchangeParts) {
    this.parts = parts;
  }

  start(): void {
    const { env, options, roster } = this.parts.view;
    env.every(options.gossipIntervalMs, () => this.spreadRumours());
    env.every(options.heartbeatMs * FULL_EXCHANGE_EVERY, () => this.syncWithOneOf(roster.living()));
    env.every(options.heartbeatMs, () => {
      this.lookForTheLost();
      this.forestallFormation();
    });
    env.every(options.heartbeatMs * SEEDS_EVERY, () => void this.lookForSeeds());
    void this.lookForSeeds();
  }

  spreadRumours(): void {
    const { view, postbox } = this.parts;
    if (!view.roster.hasRumours()) return;
    for (const member of sample(view.env, view.roster.living(), FANOUT))
      postbox.tell(member, { kind: "news" });
  }

  everything(): Draft {
    const { roster, layout } = this.parts.view;
    return { kind: "sync", members: [...roster.records.values()], layout, strength: this.strength() };
  }

  /** Whether an address is a seed's, and neither a member nor anything else answers there. */
  isSilentSeed(address: string): boolean {
    return !this.answering.has(address) && this.straySeeds().some((seed) => seed.address === address);
  }

  /** The members that this node serves with, or none if it has no lease or has not been in touch with them. */
  strength(): number {
    const { view, prober, lease } = this.parts;
    const inTouch = view.env.now() - prober.lastAckAt < IN_TOUCH_FOR * view.options.heartbeatMs;
    return inTouch && lease.isHeld() ? view.roster.living().length : 0;
  }

  sync(to: Destination): void {
    const { view, postbox, network } = this.parts;
    if (this.syncing.has(to.address)) return;
    this.syncing.add(to.address);
    postbox.ask(to, this.everything(), view.options.heartbeatMs, (answer, header) => {
      this.syncing.delete(to.address);
      if (this.seeds.some(({ address }) => address === to.address)) {
        if (answer && view.isFromPeer(header!)) this.answeredAs.set(to.address, answer.sender.id);
        if (header === undefined) this.answering.delete(to.address);
        else this.answering.add(to.address);
      }
      const record = view.roster.records.get(to.id);
      // A refusal comes from a node that has taken the address over, and that may be a member.
      if (header === undefined && (record === undefined || isDown(record))) network.disconnect(to.address);
    });
  }

  private syncWithOneOf(candidates: Destination[]): void {
    for (const member of sample(this.parts.view.env, candidates, 1)) this.sync(member);
  }

  /** Members that are down are tried for ever, so that every partition heals. */
  private lookForTheLost(): void {
    const { roster, layout, env } = this.parts.view;
    const lost = roster
      .others()
      .filter((r) => r.state === "dead" || (r.state === "left" && seatOf(layout!, r.id)));
    // On average the cluster tries each of them about once a heartbeat, whatever its size.
    if (env.random() * roster.living().length <= 2 * lost.length) this.syncWithOneOf(lost);
    if (layout!.seats.some(({ id }) => !roster.records.has(id))) this.syncWithOneOf(roster.living());
  }

  /** A seed that is not a living member may be in another generation. */
  private async lookForSeeds(): Promise<void> {
    const { view, network } = this.parts;
    const resolved = await Promise.all(view.options.seeds.map((seed) => resolveSeed(network, seed)));
    this.seeds = resolved.flat();
    for (const table of [this.answeredAs, this.answering]) {
      for (const known of table.keys())
        if (!this.seeds.some(({ address }) => address === known)) table.delete(known);
    }
    this.syncWithOneOf(this.straySeeds());
  }

  /**
   * If most seeds are not members, they could form a cluster of their own, and would find no member by
   * themselves. They wait a heartbeat before they do.
   */
  private forestallFormation(): void {
    const strays = this.straySeeds();
    if (2 * strays.length <= this.seeds.length) return;
    for (const seed of sample(this.parts.view.env, strays, FANOUT)) this.sync(seed);
  }

  private straySeeds(): Destination[] {
    const { roster } = this.parts.view;
    const members = [roster.self, ...roster.living()];
    const addresses = new Set(members.map(({ address }) => address));
    const ids = new Set<string | undefined>(members.map(({ id }) => id));
    return this.seeds.filter(
      ({ address }) => !addresses.has(address) && !ids.has(this.answeredAs.get(address)),
    );
  }
}
