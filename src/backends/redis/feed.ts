import type { WatchEvent } from "../../model/queries.js";
import { withRealImmediate } from "../../model/real-timers.js";
import type { Client } from "./client.js";
import { HEAD_BYTES, isEntry, namespaceOf, readUint64, VERSION_AT } from "./layout.js";
import { Link } from "./link.js";
import type { Address, RedisSettings } from "./options.js";
import { Change } from "./script.js";

/** More unexplained changes than this at once are not looked into; they become a reset. */
const MAX_LOOKS = 10_000;
const CHANGE_HEAD_BYTES = 13;

export interface FeedHooks {
  event(event: WatchEvent): void;
  /** Events may have been missed. */
  lost(): void;
}

/**
 * The changes on one master, from two sources on one connection, and so in one order.
 *
 * The script publishes what it does, with versions. Client tracking names every key that changes, a
 * moment later and whatever the cause, and needs no setting on the server. So a key that is named but was
 * not announced has expired, been evicted or been changed behind the script's back: we look to see which.
 */
export class Feed {
  readonly link: Link;

  readonly #namespace: string;
  readonly #hooks: FeedHooks;
  readonly #announced = new Set<string>();
  /** Keys that hold a lease, whose running out is no event. */
  readonly #leased = new Set<string>();
  readonly #looks = new Map<string, Promise<unknown>>();

  constructor(address: Address, settings: RedisSettings, hooks: FeedHooks) {
    this.#namespace = namespaceOf(settings.prefix);
    this.#hooks = hooks;
    this.link = new Link(address, settings, {
      prepare: (client, link) => this.#subscribe(client, link),
      changed: () => {
        if (!this.link.isConnected) hooks.lost();
      },
    });
  }

  /** Resolves once everything that had happened on the master when it was called has been delivered. */
  async catchUp(): Promise<void> {
    await this.link.send(["PING"]);
    await Promise.all(this.#looks.values());
  }

  async #subscribe(client: Client, link: Link): Promise<void> {
    this.#announced.clear();
    this.#leased.clear();
    client.on("invalidate", (key: Buffer | null) => this.#invalidated(key));
    const tracking = ["CLIENT", "TRACKING", "ON", "BCAST", "PREFIX", this.#namespace];
    await withRealImmediate(() => client.sendCommand(tracking));
    await withRealImmediate(() =>
      client.subscribe(link.channel, (message) => this.#published(message), true),
    );
  }

  #published(message: Buffer): void {
    for (let at = 0; at < message.length;) {
      const change = message[at];
      const keyAt = at + CHANGE_HEAD_BYTES;
      if (change < Change.set || change >= Change.clear || keyAt > message.length) return this.#hooks.lost();
      const version = readUint64(message, at + 1);
      at = keyAt + message.readUInt32BE(at + 9);
      const redisKey = message.toString("utf8", keyAt, at);
      this.#announced.add(redisKey);
      if (change === Change.lease) this.#leased.add(redisKey);
      else this.#leased.delete(redisKey);

      // The look will see this change, or a later one. A lease is granted only where the entry has gone.
      const wasLooking = this.#looks.delete(redisKey);
      if (change === Change.set) this.#emit("set", redisKey, version);
      else if (change === Change.delete) this.#emit("delete", redisKey, version);
      else if (wasLooking) this.#emit("expire", redisKey, 0);
    }
  }

  /** `null` is a FLUSHDB or a FLUSHALL. */
  #invalidated(key: Buffer | null): void {
    if (key === null) {
      this.#leased.clear();
      return this.#hooks.lost();
    }
    const redisKey = String(key);
    if (this.#announced.delete(redisKey)) return;
    const wasLeased = this.#leased.delete(redisKey);
    if (this.#looks.size >= MAX_LOOKS) return this.#hooks.lost();
    const look = this.link.send<Buffer>(["GETRANGE", key, "0", String(HEAD_BYTES)]).then(
      (head) => {
        if (!this.#endLook(redisKey, look)) return;
        if (isEntry(head)) this.#emit("set", redisKey, readUint64(head, VERSION_AT));
        else if (!wasLeased) this.#emit("expire", redisKey, 0);
      },
      // Above all a redirect: the key's events now come from another master, in no known order with ours.
      () => {
        if (this.#endLook(redisKey, look)) this.#hooks.lost();
      },
    );
    this.#looks.set(redisKey, look);
  }

  #endLook(redisKey: string, look: Promise<unknown>): boolean {
    return this.#looks.get(redisKey) === look && this.#looks.delete(redisKey);
  }

  #emit(type: WatchEvent["type"], redisKey: string, version: number): void {
    this.#hooks.event({ type, key: redisKey.slice(this.#namespace.length), version });
  }
}
