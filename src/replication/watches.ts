import { CacheError } from "../model/errors.js";
import type { Unsubscribe, WatchEvent } from "../model/queries.js";
import { RESET } from "./change-feed.js";
import type { Context } from "./context.js";
import { PrefixWatch } from "./prefix-watch.js";

const MAX_PREFIXES = 256;

type Listener = (event: WatchEvent) => void;

interface Audience {
  watch: PrefixWatch;
  /** Whether each has had its opening reset. */
  listeners: Map<Listener, boolean>;
}

/** This node's watchers. Those of one prefix share one watch, and they outlast the node's lives. */
export class Watches {
  private readonly audiences = new Map<string, Audience>();
  private context: Context;

  constructor(context: Context) {
    this.context = context;
  }

  add(prefix: string, listener: Listener): Unsubscribe {
    const audience = this.audiences.get(prefix) ?? this.open(prefix, new Map());
    const own: Listener = (event) => listener(event);
    audience.listeners.set(own, false);
    this.context.env.soon(() => {
      if (audience.watch.live && audience.listeners.get(own) === false)
        deliver(audience.listeners, own, RESET);
    });
    const { listeners } = audience;
    return () => {
      if (!listeners.delete(own) || listeners.size > 0) return;
      this.audiences.get(prefix)?.watch.close();
      this.audiences.delete(prefix);
    };
  }

  /** The layout has changed, or which peers can be heard. */
  reopen(): void {
    for (const { watch } of this.audiences.values()) watch.reopen();
  }

  moveTo(context: Context): void {
    this.context = context;
    const audiences = [...this.audiences];
    this.audiences.clear();
    for (const [prefix, { watch, listeners }] of audiences) {
      watch.close();
      this.open(prefix, listeners);
    }
  }

  private open(prefix: string, listeners: Audience["listeners"]): Audience {
    if (this.audiences.size >= MAX_PREFIXES) {
      throw new CacheError("OVERLOADED", `a node watches at most ${MAX_PREFIXES} different prefixes`);
    }
    const watch = new PrefixWatch(this.context, prefix, (event) => {
      for (const listener of listeners.keys()) deliver(listeners, listener, event);
    });
    const audience = { watch, listeners };
    this.audiences.set(prefix, audience);
    return audience;
  }
}

function deliver(listeners: Audience["listeners"], listener: Listener, event: WatchEvent): void {
  if (listeners.get(listener) === false) {
    listeners.set(listener, true);
    if (event.type !== "reset") listener(RESET);
  }
  if (listeners.has(listener)) listener(event);
}
