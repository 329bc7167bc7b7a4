import { CacheError } from "../model/errors.js";
import type { Unsubscribe, WatchEvent } from "../model/queries.js";
import { RESET } from "./change-feed.js";
import type { Context } from "./context.js";
import { PrefixWatch } from "./prefix-watch.js";

const MAX_PREFIXES = 256;

interface Watcher {
  listener: (event: WatchEvent) => void;
  onError: ((error: CacheError) => void) | undefined;
  /** Whether it has had its opening reset. */
  opened: boolean;
}

interface Audience {
  watch: PrefixWatch;
  watchers: Set<Watcher>;
}

/** This node's watchers. Those of one prefix share one watch, and they outlast the node's lives. */
export class Watches {
  private readonly audiences = new Map<string, Audience>();
  private context: Context;

  constructor(context: Context) {
    this.context = context;
  }

  add(prefix: string, listener: Watcher["listener"], onError: Watcher["onError"]): Unsubscribe {
    const { watch, watchers } = this.audiences.get(prefix) ?? this.open(prefix, new Set());
    const watcher: Watcher = { listener, onError, opened: false };
    watchers.add(watcher);
    this.context.env.soon(() => {
      if (watch.live && watchers.has(watcher) && !watcher.opened) deliver(watchers, watcher, RESET);
    });
    return () => {
      if (!watchers.delete(watcher) || watchers.size > 0) return;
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
    for (const [prefix, watchers] of this.closeAll()) this.open(prefix, watchers);
  }

  close(error: CacheError): void {
    for (const [, watchers] of this.closeAll()) {
      for (const watcher of watchers) if (watchers.delete(watcher)) watcher.onError?.(error);
    }
  }

  private closeAll(): [prefix: string, watchers: Set<Watcher>][] {
    const audiences = [...this.audiences];
    this.audiences.clear();
    for (const [, { watch }] of audiences) watch.close();
    return audiences.map(([prefix, { watchers }]) => [prefix, watchers]);
  }

  private open(prefix: string, watchers: Set<Watcher>): Audience {
    if (this.audiences.size >= MAX_PREFIXES) {
      throw new CacheError("OVERLOADED", `a node watches at most ${MAX_PREFIXES} different prefixes`);
    }
    const watch = new PrefixWatch(this.context, prefix, (event) => {
      for (const watcher of watchers) deliver(watchers, watcher, event);
    });
    const audience = { watch, watchers };
    this.audiences.set(prefix, audience);
    return audience;
  }
}

function deliver(watchers: Set<Watcher>, watcher: Watcher, event: WatchEvent): void {
  if (!watcher.opened) {
    watcher.opened = true;
    if (event.type !== "reset") watcher.listener(RESET);
  }
  if (watchers.has(watcher)) watcher.listener(event);
}
