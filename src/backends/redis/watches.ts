import { WATCH_HEARTBEAT_MS, type Unsubscribe, type WatchEvent } from "../../model/queries.js";
import { throwIf } from "../../model/validate.js";
import { Feed } from "./feed.js";
import type { RedisSettings } from "./options.js";
import type { Servers } from "./servers.js";

/** Leaves room for the round trip. */
const CHECK_INTERVAL_MS = WATCH_HEARTBEAT_MS / 2;
const RESET: WatchEvent = { type: "reset", key: "", version: 0 };
const HEARTBEAT: WatchEvent = { type: "heartbeat", key: "", version: 0 };

interface Watch {
  prefix: string;
  listener: (event: WatchEvent) => void;
  /** It has had a reset since events were last lost. */
  isLive: boolean;
}

/** All watches of a backend share one feed from each master, which is open only while there are any. */
export class Watches {
  readonly #settings: RedisSettings;
  readonly #servers: Servers;
  readonly #watches = new Set<Watch>();
  /** By address. */
  readonly #feeds = new Map<string, Feed>();
  #losses = 0;
  #checkAtMs = 0;

  constructor(settings: RedisSettings, servers: Servers) {
    this.#settings = settings;
    this.#servers = servers;
  }

  add(prefix: string, listener: Watch["listener"]): Unsubscribe {
    for (const master of this.#servers.masters.values()) throwIf(master.watchRefusal);
    const watch = { prefix, listener, isLive: false };
    this.#watches.add(watch);
    if (this.#checkAtMs !== Infinity) this.#checkAtMs = 0;
    return () => void this.#watches.delete(watch);
  }

  tick(now: number): void {
    if (this.#watches.size === 0 && this.#feeds.size === 0) return;
    this.#followMasters();
    const feeds = [...this.#feeds.values()];
    for (const feed of feeds) feed.link.tick(now);
    if (now >= this.#checkAtMs && this.#servers.isReady && feeds.every((feed) => feed.link.isConnected)) {
      void this.#check(feeds, now);
    }
  }

  close(): void {
    this.#watches.clear();
    this.#followMasters();
  }

  #followMasters(): void {
    const masters = this.#watches.size === 0 ? [] : [...this.#servers.masters.values()];
    for (const [name, feed] of this.#feeds) {
      if (masters.some((master) => master.name === name)) continue;
      feed.link.close();
      this.#feeds.delete(name);
      this.#lost();
    }
    for (const { name, address } of masters) {
      if (this.#feeds.has(name)) continue;
      const hooks = { event: (event: WatchEvent) => this.#deliver(event), lost: () => this.#lost() };
      this.#feeds.set(name, new Feed(address, this.#settings, hooks));
      this.#lost();
    }
  }

  async #check(feeds: Feed[], now: number): Promise<void> {
    this.#checkAtMs = Infinity;
    const losses = this.#losses;
    const outcomes = await Promise.allSettled(feeds.map((feed) => feed.catchUp()));
    const isComplete = losses === this.#losses && outcomes.every(({ status }) => status === "fulfilled");
    this.#checkAtMs = isComplete ? now + CHECK_INTERVAL_MS : 0;
    if (!isComplete) return;
    for (const watch of [...this.#watches]) {
      const event = watch.isLive ? HEARTBEAT : RESET;
      watch.isLive = true;
      if (this.#watches.has(watch)) watch.listener(event);
    }
  }

  #deliver(event: WatchEvent): void {
    for (const watch of this.#watches) {
      if (watch.isLive && event.key.startsWith(watch.prefix)) watch.listener(event);
    }
  }

  /** A watch falls silent, and has its reset once the feeds are whole again. */
  #lost(): void {
    this.#losses++;
    for (const watch of this.#watches) watch.isLive = false;
    if (this.#checkAtMs !== Infinity) this.#checkAtMs = 0;
    this.#servers.refreshSoon();
  }
}
