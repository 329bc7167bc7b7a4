import type { Cancel } from "../model/environment.js";
import { MIB } from "../model/limits.js";
import type { WatchEvent } from "../model/queries.js";
import type { Scope } from "../model/scope.js";
import { partitionOf, type KeyHasher } from "../ring/partition.js";
import type { Entry } from "../store/entry.js";
import { EventOrder } from "./event-order.js";
import type { ChangesReply, ChangesRequest } from "./messages.js";

/** A poll with nothing to report is answered after this long. */
export const POLL_HOLD_MS = 200;
const ABANDONED_AFTER_MS = 2_000;
/** Room for all that a node may watch, and for what it has just stopped watching. */
const MAX_SUBSCRIPTIONS_PER_NODE = 1_024;
/** For each subscription, and for all together. Past either, its events give way to one reset. */
const MAX_QUEUED_BYTES = 2 * MIB;
const MAX_TOTAL_BYTES = 32 * MIB;
const EVENT_OVERHEAD_BYTES = 64;

export const RESET: WatchEvent = { type: "reset", key: "", version: 0 };
const LOST: ChangesReply = { lost: true, events: [] };

interface Subscription {
  id: number;
  node: string;
  prefix: string;
  unheard: number[];
  sequence: number;
  events: WatchEvent[];
  bytes: number;
  respond: ((reply: ChangesReply) => void) | undefined;
  cancelTimer: Cancel;
}

/** The changes made through this node, queued for the nodes that have watchers. It never holds up a writer. */
export class ChangeFeed {
  /** Whether anybody listens, so that writers can skip the call. */
  active = false;
  private readonly env: Scope;
  private readonly onActiveChange: (active: boolean) => void;
  private readonly hasher: KeyHasher;
  private readonly subscriptions = new Set<Subscription>();
  /** By node and prefix, so that a watch which opens again replaces its earlier subscription. */
  private readonly byNode = new Map<string, Map<string, Subscription>>();
  /** The subscriptions that are also told of stored copies, which may overtake this node's own writes. */
  private readonly relaying = new Set<Subscription>();
  private readonly order = new EventOrder<"own" | "stored">();
  private totalBytes = 0;

  constructor(env: Scope, hasher: KeyHasher, onActiveChange: (active: boolean) => void) {
    this.env = env;
    this.hasher = hasher;
    this.onActiveChange = onActiveChange;
  }

  /** An acknowledged write that this node coordinated, or an expiry of a key that it is the primary of. */
  publish(type: "set" | "delete" | "expire", key: string, version: number): void {
    const inOrder = this.relaying.size === 0 || this.admit("own", this.hasher(key), version);
    for (const subscription of this.subscriptions) {
      if (key.startsWith(subscription.prefix) && (inOrder || !this.relaying.has(subscription)))
        this.queue(subscription, { type, key, version });
    }
  }

  /** A copy was stored here. That is news only to a subscriber that cannot hear its coordinator. */
  stored({ key, hash, version, origin, deleted }: Entry): void {
    for (const subscription of this.relaying) {
      if (!subscription.unheard.includes(origin) || !key.startsWith(subscription.prefix)) continue;
      if (!this.admit("stored", hash, version)) return;
      this.queue(subscription, { type: deleted ? "delete" : "set", key, version });
    }
  }

  /** Keys under this prefix may have changed without an event. */
  reset(prefix: string): void {
    for (const subscription of this.subscriptions) {
      const overlaps = prefix.startsWith(subscription.prefix) || subscription.prefix.startsWith(prefix);
      if (overlaps && subscription.events.at(-1) !== RESET) this.queue(subscription, RESET);
    }
  }

  poll(node: string, request: ChangesRequest, respond: (reply: ChangesReply) => void): void {
    const { subscription: id, sequence } = request;
    const known = this.byNode.get(node)?.get(request.prefix);
    if (known?.id !== id) return sequence === 0 ? this.open(node, request, respond) : respond(LOST);
    // Anything else is a repeat, which must not take the events of the real poll.
    if (sequence !== known.sequence + 1) return;
    known.sequence = sequence;
    known.respond = respond;
    known.cancelTimer();
    known.cancelTimer = this.env.after(POLL_HOLD_MS, () => this.answer(known));
    if (known.events.length > 0) this.env.soon(() => this.answer(known));
  }

  /** An event that may be out of order gives way to a reset. */
  private admit(speaker: "own" | "stored", hash: number, version: number): boolean {
    if (this.order.admit(speaker, partitionOf(hash), version)) return true;
    this.order.forget();
    for (const subscription of this.relaying) this.queue(subscription, RESET);
    return false;
  }

  private open(
    node: string,
    { subscription: id, sequence, prefix, unheard }: ChangesRequest,
    respond: (reply: ChangesReply) => void,
  ): void {
    const earlier = this.byNode.get(node)?.get(prefix);
    if (earlier !== undefined) this.end(earlier);
    const ofNode = this.byNode.get(node) ?? new Map<string, Subscription>();
    if (ofNode.size >= MAX_SUBSCRIPTIONS_PER_NODE) return respond(LOST);
    const subscription: Subscription = {
      id,
      node,
      prefix,
      unheard,
      sequence,
      events: [],
      bytes: 0,
      respond,
      cancelTimer: () => undefined,
    };
    this.byNode.set(node, ofNode.set(prefix, subscription));
    this.subscriptions.add(subscription);
    if (unheard.length > 0) this.relaying.add(subscription);
    if (!this.active) this.onActiveChange((this.active = true));
    this.answer(subscription);
  }

  private end(subscription: Subscription): void {
    const { node, prefix, respond } = subscription;
    const ofNode = this.byNode.get(node)!;
    ofNode.delete(prefix);
    if (ofNode.size === 0) this.byNode.delete(node);
    this.subscriptions.delete(subscription);
    this.relaying.delete(subscription);
    this.takeEvents(subscription);
    subscription.cancelTimer();
    subscription.respond = undefined;
    if (this.subscriptions.size === 0) this.onActiveChange((this.active = false));
    respond?.(LOST);
  }

  private queue(subscription: Subscription, event: WatchEvent): void {
    const bytes = 2 * event.key.length + EVENT_OVERHEAD_BYTES;
    subscription.bytes += bytes;
    this.totalBytes += bytes;
    if (subscription.events.push(event) === 1 && subscription.respond !== undefined) {
      this.env.soon(() => this.answer(subscription));
    }
    if (subscription.bytes > MAX_QUEUED_BYTES || this.totalBytes > MAX_TOTAL_BYTES) {
      this.takeEvents(subscription);
      subscription.events.push(RESET);
    }
  }

  private takeEvents(subscription: Subscription): WatchEvent[] {
    this.totalBytes -= subscription.bytes;
    subscription.bytes = 0;
    return subscription.events.splice(0);
  }

  private answer(subscription: Subscription): void {
    const { respond } = subscription;
    if (respond === undefined) return;
    subscription.respond = undefined;
    subscription.cancelTimer();
    subscription.cancelTimer = this.env.after(ABANDONED_AFTER_MS, () => this.end(subscription));
    respond({ lost: false, events: this.takeEvents(subscription) });
  }
}
