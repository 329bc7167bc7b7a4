import { MIB } from "../model/limits.js";
import type { Entry } from "../store/entry.js";
import type { Context } from "./context.js";
import type { Peer } from "./peer.js";

const HINT_OVERHEAD_BYTES = 256;
const BATCH_ENTRIES = 500;
const BATCH_BYTES = MIB;
const LARGE_BATCH_TIMEOUT_MS = 20_000;

interface Hint {
  entry: Entry;
  queuedAt: number;
  bytes: number;
}

type HintParts = Pick<Context, "options" | "env" | "counters" | "ownership">;

/**
 * Acknowledged writes that an owner missed, kept until it is back. They are only a shortcut: at any
 * limit new hints are dropped, and repair does the work. A restarted owner copies everything anyway,
 * so hints are for one life.
 */
export class Hints {
  private readonly parts: HintParts;
  /** The latest for each key, oldest first. */
  private readonly queues = new Map<Peer, Map<string, Hint>>();
  private readonly replaying = new Set<Peer>();

  constructor(parts: HintParts) {
    this.parts = parts;
  }

  start(): void {
    const { env, options } = this.parts;
    if (options.hintTtlMs > 0) env.every(options.hintReplayMs, () => this.replay());
  }

  /** Whether some are waiting for a peer that could take them now. */
  get deliverable(): boolean {
    return [...this.queues].some(([peer, queue]) => peer.usable && queue.size > 0);
  }

  add(peer: Peer, entry: Entry): void {
    const { options, counters, env } = this.parts;
    if (options.hintTtlMs === 0 || env.closed) return;
    let queue = this.queues.get(peer);
    if (queue === undefined) this.queues.set(peer, (queue = new Map<string, Hint>()));
    const earlier = queue.get(entry.key);
    if (earlier !== undefined && earlier.entry.version >= entry.version) return;
    if (earlier !== undefined) this.remove(queue, earlier);

    const bytes = 2 * entry.key.length + entry.size + HINT_OVERHEAD_BYTES;
    const tooMany = queue.size >= options.hintMaxPerNode || counters.hints >= options.hintMaxTotal;
    if (tooMany || counters.hintBytes + bytes > options.hintMaxBytes) {
      counters.hintsDropped++;
      return;
    }
    // Key and value may be views of a whole message, which the hint must not keep alive.
    const copy = { ...entry, key: Buffer.from(entry.key).toString(), value: new Uint8Array(entry.value!) };
    queue.set(copy.key, { entry: copy, queuedAt: env.now(), bytes });
    counters.hintsQueued++;
    counters.hints++;
    counters.hintBytes += bytes;
  }

  replay(): void {
    const { options, counters, env, ownership } = this.parts;
    for (const [peer, queue] of this.queues) {
      const gone = env.closed || ownership.peers.get(peer.id) !== peer;
      for (const hint of queue.values()) {
        if (!gone && env.now() - hint.queuedAt < options.hintTtlMs) break;
        this.remove(queue, hint);
        counters[gone ? "hintsObsolete" : "hintsExpired"]++;
      }
      if (queue.size === 0) this.queues.delete(peer);
      else if (peer.usable && !this.replaying.has(peer)) void this.deliver(peer, queue);
    }
  }

  /** A hint stays until its delivery is confirmed. */
  private async deliver(peer: Peer, queue: Map<string, Hint>): Promise<void> {
    this.replaying.add(peer);
    while (queue.size > 0) {
      const batch: Hint[] = [];
      let bytes = 0;
      for (const hint of queue.values()) {
        bytes += hint.bytes;
        if (batch.push(hint) >= BATCH_ENTRIES || bytes >= BATCH_BYTES) break;
      }
      // Nobody waits for a hint, and a retry that came too soon would queue up behind the first try.
      const options = bytes < BATCH_BYTES ? { bytes } : { bytes, timeoutMs: LARGE_BATCH_TIMEOUT_MS };
      if (!(await peer.ask("hintReplay", { entries: batch.map(({ entry }) => entry) }, options))) break;
      this.parts.counters.hintsReplayed += batch.length;
      for (const hint of batch) if (queue.get(hint.entry.key) === hint) this.remove(queue, hint);
    }
    this.replaying.delete(peer);
  }

  private remove(queue: Map<string, Hint>, hint: Hint): void {
    queue.delete(hint.entry.key);
    this.parts.counters.hints--;
    this.parts.counters.hintBytes -= hint.bytes;
  }
}
