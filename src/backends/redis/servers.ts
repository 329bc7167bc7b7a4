import { AWAKE_ENVIRONMENT } from "../../model/awake-clock.js";
import { CacheError } from "../../model/errors.js";
import { formatAddress } from "../../model/listen-address.js";
import { PauseDetector } from "../../model/pause-detector.js";
import { nowMs } from "./clock.js";
import { closedError, type Redirect } from "./errors.js";
import { Link } from "./link.js";
import type { Address, RedisSettings } from "./options.js";
import {
  type EndpointType,
  type Master,
  parseMasters,
  preferredEndpointType,
  SLOT_COUNT,
  slotOf,
  type SlotRanges,
} from "./slots.js";

const REFRESH_INTERVAL_MS = 1_000;
/** While something is amiss. */
const HURRIED_REFRESH_MS = 100;

/**
 * The Redis servers, and which of them has a key: one server, or the masters of a cluster. node-redis's
 * own cluster client follows redirects command by command, with no deadline and in no order, and hides
 * what a scan must know of migrations.
 */
export class Servers {
  /** By node id. A lone server has the id "". Empty until a cluster has described itself. */
  masters = new Map<string, Link>();

  readonly #settings: RedisSettings;
  readonly #changed: () => void;
  readonly #links = new Map<string, Link>();
  readonly #pauses = new PauseDetector(AWAKE_ENVIRONMENT);
  readonly #owners: (Link | undefined)[];
  /** The masters that have slots. */
  #needed: Link[] = [];
  /** The one of them with the highest epoch. */
  #newest: Master | undefined;
  /** What is wrong with the cluster as a whole. */
  #problem: CacheError | undefined;
  #refreshedAtMs = 0;
  #isStale = true;
  #refreshes = 0;
  #adoptedRefresh = 0;
  #maySeeSlots = true;
  #isClosed = false;

  constructor(settings: RedisSettings, changed: () => void) {
    this.#settings = settings;
    this.#changed = changed;
    this.#owners = new Array<Link | undefined>(settings.cluster ? SLOT_COUNT : 0).fill(undefined);
    const seeds = settings.seeds.map((seed) => this.linkTo(seed));
    if (settings.cluster) return;
    this.masters.set("", seeds[0]);
    this.#needed = seeds;
  }

  get isReady(): boolean {
    return (
      this.#problem === undefined && this.#needed.length > 0 && this.#needed.every((link) => link.isReady)
    );
  }

  /** Why it is not ready, once that is known. */
  get failure(): CacheError | undefined {
    if (this.#problem !== undefined) return this.#problem;
    if (this.#needed.length > 0) return this.#needed.find((link) => link.failure !== undefined)?.failure;
    const seeds = [...this.#links.values()];
    return seeds.every((link) => link.failure !== undefined) ? seeds[0].failure : undefined;
  }

  linkFor(redisKey: string): Link | undefined {
    return this.#settings.cluster ? this.#owners[slotOf(redisKey)] : this.#needed[0];
  }

  ownerOf(slot: number): Link | undefined {
    return this.#owners[slot];
  }

  hasSlots(link: Link): boolean {
    return this.#needed.includes(link);
  }

  linkTo(address: Address): Link {
    let link = this.#links.get(formatAddress(address));
    if (link === undefined) {
      link = new Link(address, this.#settings, { changed: this.#changed });
      this.#links.set(link.name, link);
    }
    return link;
  }

  /** Returns where to try next. */
  follow(redirect: Redirect): Link {
    const link = this.linkTo(redirect.address);
    if (!redirect.once) {
      this.#owners[redirect.slot] = link;
      this.refreshSoon();
    }
    return link;
  }

  refreshSoon(): void {
    this.#isStale = true;
  }

  /** Call it before going by what is known of a link. */
  noticePause(): void {
    if (!this.#pauses.hasPaused() || this.#isClosed) return;
    for (const link of this.#links.values()) link.recheck();
    this.refreshSoon();
  }

  tick(now: number): void {
    this.noticePause();
    for (const link of this.#links.values()) link.tick(now);
    if (!this.#settings.cluster) return;
    const intervalMs = this.#isStale || !this.isReady ? HURRIED_REFRESH_MS : REFRESH_INTERVAL_MS;
    if (now >= this.#refreshedAtMs + intervalMs) void this.#refresh();
  }

  close(): void {
    this.#isClosed = true;
    this.#problem = closedError();
    for (const link of this.#links.values()) link.close();
  }

  /** Asks each server in turn and waits for none, so that a frozen one holds nothing up. */
  async #refresh(): Promise<void> {
    const candidates = [...this.#links.values()].filter((link) => link.isReady);
    if (candidates.length === 0) return;
    const refresh = ++this.#refreshes;
    const link = candidates[refresh % candidates.length];
    this.#refreshedAtMs = nowMs();
    this.#isStale = false;
    try {
      const [nodes, preferred] = await Promise.all([
        link.send<Buffer>(["CLUSTER", "NODES"]),
        this.#endpointType(link),
      ]);
      if (this.#isClosed || refresh < this.#adoptedRefresh) return;
      this.#adoptedRefresh = refresh;
      this.#adopt(parseMasters(String(nodes), link.address, preferred), String(nodes));
    } catch (thrown) {
      if (this.#needed.length === 0 && link.isConnected) this.#problem = link.explain(thrown);
      this.#isStale = true;
    }
    this.#changed();
  }

  /** Only CLUSTER SLOTS tells it. A user who may not run that is spared further refusals in the ACL log. */
  async #endpointType(link: Link): Promise<EndpointType | undefined> {
    if (!this.#maySeeSlots) return undefined;
    try {
      return preferredEndpointType(await link.send<SlotRanges>(["CLUSTER", "SLOTS"]));
    } catch (thrown) {
      if (link.explain(thrown).code !== "FORBIDDEN") throw thrown;
      this.#maySeeSlots = false;
      return undefined;
    }
  }

  #adopt(masters: Master[], description: string): void {
    const owning = masters.filter((master) => master.ranges.length > 0);
    // A node that was reset, or has only just been added, knows less than we do.
    if (owning.length === 0 && this.#needed.length > 0) return;
    // So does one that has not heard of the last failover, such as the master that was replaced.
    const newest = owning.toSorted((a, b) => b.epoch - a.epoch).at(0);
    const known = this.#newest;
    if (this.isReady && newest && known && newest.epoch < known.epoch && description.includes(known.id))
      return;
    this.#newest = newest;

    // One without slots matters because it may be receiving keys, unless it is the one that was replaced.
    const serving = masters.filter(
      (master) => !this.linkTo(master.address).isFailing || owning.includes(master),
    );
    this.masters = new Map(serving.map((master) => [master.id, this.linkTo(master.address)]));
    this.#needed = owning.map((master) => this.masters.get(master.id)!);
    this.#owners.fill(undefined);
    for (const { id, ranges } of owning) {
      for (const [first, last] of ranges) this.#owners.fill(this.masters.get(id), first, last + 1);
    }
    const isWhole = !this.#owners.includes(undefined) && !owning.some((master) => master.hasFailed);
    this.#problem = isWhole
      ? undefined
      : new CacheError("UNAVAILABLE", "some slots of the Redis cluster have no working master");

    this.#retireLinks(masters);
  }

  #retireLinks(masters: Master[]): void {
    // The seeds stay, for the day when every master has a new address.
    const kept = [...this.#settings.seeds, ...masters.map((master) => master.address)].map(formatAddress);
    for (const [name, link] of this.#links) {
      if (this.hasSlots(link) || link.isInUse) continue;
      if (!kept.includes(name)) {
        link.close(replacedError(name));
        this.#links.delete(name);
      } else if (link.isConnected && link.isFailing) {
        // The calls that are stuck on it hold up their keys.
        link.drop(replacedError(name));
      }
    }
  }
}

function replacedError(server: string): CacheError {
  return new CacheError("UNAVAILABLE", `Redis at ${server} no longer serves any keys`);
}
