import { MIB } from "../model/limits.js";
import { NO_BYTES } from "../model/operation.js";
import { compareStamps, type Entry } from "../store/entry.js";
import type { Context } from "./context.js";
import type { ReadReply } from "./messages.js";
import type { Owners } from "./owners.js";
import type { Peer } from "./peer.js";
import { ANY_VALUE, NO_VALUE, toEntry } from "./replica.js";
import type { Copies } from "./survey.js";

const WINDOW_BYTES = 4 * MIB;
const WINDOW_ENTRIES = 512;

/** Brings surveyed copies into this node's store, fetching the values that did not come along. */
export class Pull {
  keys = 0;
  bytes = 0;
  private readonly context: Context;
  private readonly view: number;
  private readonly wanted: { entry: Entry; sources: Peer[] }[] = [];

  constructor(context: Context) {
    this.context = context;
    this.view = context.view.digest;
  }

  add(owners: Owners, copies: Copies, entry: Entry): void {
    const same = (copy: Entry | undefined): boolean => copy !== undefined && compareStamps(copy, entry) === 0;
    if (same(copies[owners.self])) return;
    if (entry.deleted) return this.store({ ...entry, value: NO_BYTES });
    const whole = copies.find((copy) => same(copy) && copy!.value !== undefined);
    if (whole !== undefined) return this.store(whole);
    this.wanted.push({ entry, sources: owners.peers.filter((_, i) => same(copies[i])) as Peer[] });
  }

  /** Returns whether this node's marks have reached every copy, within the layout that was surveyed. */
  async finish(pace: (bytes: number) => Promise<void>): Promise<boolean> {
    let paced = 0;
    while (this.wanted.length > 0) {
      const window: Promise<boolean>[] = [];
      for (let bytes = 0; bytes < WINDOW_BYTES && window.length < WINDOW_ENTRIES && this.wanted.length > 0;) {
        const { entry, sources } = this.wanted.pop()!;
        bytes += entry.size;
        window.push(this.fetch(entry, sources));
      }
      if ((await Promise.all(window)).includes(false)) return false;
      await pace(this.bytes - paced);
      paced = this.bytes;
    }
    if (this.bytes > paced) await pace(this.bytes - paced);
    return this.isCurrent();
  }

  private isCurrent(): boolean {
    return this.context.view.digest === this.view && !this.context.env.closed;
  }

  private async fetch(entry: Entry, sources: Peer[]): Promise<boolean> {
    const { key, hash } = entry;
    let allDropped = true;
    for (const source of sources) {
      const reply = this.isCurrent() ? await readFrom(source, entry) : undefined;
      if (!this.isCurrent()) return false;
      if (reply?.version === 0) continue;
      if (reply !== undefined && (reply.deleted || reply.value !== undefined)) {
        this.store(toEntry(key, hash, reply));
        return true;
      }
      allDropped = false;
    }
    // Every owner that had the copy has just evicted it, so this one does the same.
    const own = this.context.store.read(key, hash, NO_VALUE, false);
    if (allDropped && (own === undefined || compareStamps(own, entry) < 0)) {
      this.context.replica.forget(key, hash, entry.version);
    }
    return allDropped;
  }

  private store(entry: Entry): void {
    this.bytes += entry.key.length + entry.size;
    if (this.context.replica.adopt(entry)) this.keys++;
  }
}

function readFrom(peer: Peer, { key, hash, size }: Entry): Promise<ReadReply | undefined> {
  return new Promise((resolve) => {
    if (!peer.usable) return resolve(undefined);
    const waiter = {
      onRead: (_: number, reply: ReadReply | string) =>
        resolve(typeof reply === "string" ? undefined : reply),
      onSlow: () => undefined,
    };
    peer.replica.read({ key, hash, maxValueBytes: ANY_VALUE, claim: undefined, trace: "" }, size, waiter, 0);
  });
}
