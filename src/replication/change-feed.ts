import type { Cancel } from "../model/environment.js";
import { MIB } from "../model/limits.js";
import type { WatchEvent } from "../model/queries.js";
import type { Scope } from "../model/scope.js";
import type { Entry } from "../store/entry.js";
import type { ChangesReply, ChangesRequest } from "./messages.js";

/** A poll with nothing to report is answered after this long. */
export const POLL_HOLD_MS = 200;
const ABANDONED_AFTER_MS = 2_000;
const MAX_SUBSCRIPTIONS = 4_096;
/** For each subscription, and for all together. Past either, its events give way to one reset. */
const MAX_QUEUED_BYTES = 2 * MIB;
const MAX_TOTAL_BYTES = 32 * MIB;
const EVENT_OVERHEAD_BYTES = 64;

export const RESET: WatchEvent = { type: "reset", key: "", version: 0 };

interface Subscription {
  id: number;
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
  private readonly subscriptions = new Map<number, Subscription>();
  private totalBytes = 0;

  constructor(env: Scope, onActiveChange: (active: boolean) => void) {
    this.env = env;
    this.onActiveChange = onActiveChange;
  }

  /** An acknowledged write that this node coordinated, or an expiry of a key that it is the primary of. */
  publish(type: "set" | "delete" | "expire", key: string, version: number): void {
    for (const subscription of this.subscriptions.values()) {
      if (key.startsWith(subscription.prefix)) this.queue(subscription, { type, key, version });
    }
  }

  /** A copy was stored here. That is news only to a subscriber that cannot hear its coordinator. */
  stored({ key, version, origin, deleted }: Entry): void {
    for (const subscription of this.subscriptions.values()) {
      if (subscription.unheard.includes(origin) && key.startsWith(subscription.prefix)) {
        this.queue(subscription, { type: deleted ? "delete" : "set", key, version });
      }
    }
  }

  /** Keys under this prefix may have changed without an event. */
  reset(prefix: string): void {
    for (const subscription of this.subscriptions.values()) {
      const overlaps = prefix.startsWith(subscription.prefix) || subscription.prefix.startsWith(prefix);
      if (overlaps && subscription.events.at(-1) !== RESET) this.queue(subscription, RESET);
    }
  }

  poll(request: ChangesRequest, respond: (reply: ChangesReply) => void): void {
    const { subscription: id, sequence } = request;
    const known = this.subscriptions.get(id);
    if (known === undefined) return this.open(request, respond);
    // Anything else is a repeat, which must not take the events of the real poll.
    if (sequence !== known.sequence + 1) return;
    known.sequence = sequence;
    known.respond = respond;
    known.cancelTimer();
    known.cancelTimer = this.env.after(POLL_HOLD_MS, () => this.answer(known));
    if (known.events.length > 0) this.env.soon(() => this.answer(known));
  }

  private open(
    { subscription: id, sequence, prefix, unheard }: ChangesRequest,
    respond: (reply: ChangesReply) => void,
  ): void {
    if (sequence !== 0 || this.subscriptions.size >= MAX_SUBSCRIPTIONS)
      return respond({ lost: true, events: [] });
    const subscription: Subscription = {
      id,
      prefix,
      unheard,
      sequence,
      events: [],
      bytes: 0,
      respond,
      cancelTimer: () => undefined,
    };
    this.subscriptions.set(id, subscription);
    if (!this.active) this.onActiveChange((this.active = true));
    this.answer(subscription);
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
    subscription.cancelTimer = this.env.after(ABANDONED_AFTER_MS, () => {
      this.takeEvents(subscription);
      this.subscriptions.delete(subscription.id);
      if (this.subscriptions.size === 0) this.onActiveChange((this.active = false));
    });
    respond({ lost: false, events: this.takeEvents(subscription) });
  }
}
