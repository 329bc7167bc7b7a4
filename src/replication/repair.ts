import { ATTEMPT_TIMEOUT_MS } from "../model/limits.js";
import { timeOfVersion } from "../model/version.js";
import { firstLeafOf } from "../ring/partition.js";
import { compareStamps, type Entry } from "../store/entry.js";
import type { Context } from "./context.js";
import { spansFrom } from "./listing.js";
import { difference, leafDifferences, rootOf } from "./merkle.js";
import type { Span } from "./messages.js";
import type { Owners } from "./owners.js";
import type { Peer } from "./peer.js";
import { Pull } from "./pull.js";
import { NO_VALUE } from "./replica.js";
import { anyCopy, survey, type Findings } from "./survey.js";
import { abstainers, newestOf } from "./verdict.js";

/** Backing off stretches a whole cycle to about this many intervals. */
const MAX_BACKOFF = 8;
/** Repair rests this many times as long as it worked, so it takes a tenth of the time at most. */
const REST_FACTOR = 9;
const PAGE_ENTRIES = 1_000;

/** One comparison with every peer, spread over some rounds. */
interface Cycle {
  startedMs: number;
  rounds: number;
  remaining: Peer[];
  compared: Set<Peer>;
  /** The time of the oldest delete or expiring write that another owner has yet to pull. */
  owedFromMs: number;
}

function newCycle(startedMs: number, rounds: number, remaining: Peer[]): Cycle {
  return { startedMs, rounds, remaining, compared: new Set(), owedFromMs: Infinity };
}

/**
 * Anti-entropy. Compares Merkle digests with each peer, from shared partitions down to leaves, and
 * settles the keys of the leaves that differ. A node only ever repairs itself.
 */
export class Repair {
  /**
   * This node has every write acknowledged before this cluster time. Tombstones are purged only
   * below it: a floor raised over a write that it had missed would shut that write out for good.
   * It also stays below a tombstone that another owner has yet to pull, since a floor is never pulled.
   */
  caughtUpToMs: number;
  private readonly context: Context;
  /**
   * Owners that evicted different keys go on differing. These are the differences, by partition and
   * leaf, that have been looked into and need nothing more from this node.
   */
  private readonly settled = new WeakMap<Peer, Map<number, Int32Array>>();
  private cycle = newCycle(0, 1, []);
  private backoff = 1;
  private skipped = 0;
  private busy = false;

  constructor(context: Context) {
    this.context = context;
    this.caughtUpToMs = context.options.repairIntervalMs === 0 ? Infinity : 0;
  }

  start(): void {
    const { env, options } = this.context;
    if (options.repairIntervalMs === 0) return;
    env.every(options.repairIntervalMs, () => {
      if (!this.busy && ++this.skipped >= this.backoff) void this.round();
    });
  }

  /** Something has happened that may have left the owners apart. */
  hasten(): void {
    this.backoff = 1;
  }

  private async round(): Promise<void> {
    const { ownership, options, clock, counters } = this.context;
    if (!ownership.holdsAll()) return;
    this.busy = true;
    this.skipped = 0;
    if (this.cycle.remaining.length === 0) {
      const partners = new Set(this.ownGroups().flatMap(({ peers }) => peers.flatMap((peer) => peer ?? [])));
      const rounds = Math.max(1, Math.ceil(partners.size / options.repairPeers));
      this.cycle = newCycle(clock.now(), rounds, [...partners]);
    }
    const changes = (): number => counters.merkleKeysPulled + counters.merkleKeysDropped;
    const changesBefore = changes();
    let trouble = false;
    for (const peer of this.cycle.remaining.splice(0, options.repairPeers)) {
      if (peer.usable && (await this.compare(peer))) this.cycle.compared.add(peer);
      else trouble ||= peer.usable;
    }
    if (trouble || changes() > changesBefore) this.hasten();
    else if (this.cycle.remaining.length === 0) this.slacken();
    if (this.cycle.remaining.length === 0) this.closeCycle();
    this.busy = false;
  }

  /** Never so far that it would hold up the purging of tombstones. */
  private slacken(): void {
    const { tombstoneTtlMs, repairIntervalMs } = this.context.options;
    const intervalsPerCycle = Math.min(MAX_BACKOFF, tombstoneTtlMs / 4 / repairIntervalMs);
    this.backoff = Math.min(2 * this.backoff, Math.ceil(intervalsPerCycle / this.cycle.rounds));
  }

  private ownGroups(): Owners[] {
    return this.context.ownership.groups.filter(
      ({ self, current }) => self >= 0 && (current & (1 << self)) !== 0,
    );
  }

  private closeCycle(): void {
    const { startedMs, compared, owedFromMs } = this.cycle;
    const heard = (peer: Peer | undefined): boolean => peer === undefined || compared.has(peer);
    if (
      this.context.ownership.holdsAll() &&
      this.ownGroups().every((owners) => owners.isMajority(owners.where(heard)))
    ) {
      this.caughtUpToMs = Math.min(startedMs - 2 * ATTEMPT_TIMEOUT_MS, owedFromMs);
    }
  }

  /** Returns whether every difference was settled. */
  private async compare(peer: Peer): Promise<boolean> {
    const { store, ownership, options, counters, view } = this.context;
    const shared = ownership.sharedWith(peer.id);
    const { digest } = view;
    counters.merkleRounds++;
    const request = { root: rootOf(store, shared), partitions: [] };
    const reply = await this.timed("merklePartitionsMs", () => peer.ask("merkleFetch", request));
    if (reply === undefined || view.digest !== digest) return false;
    if (reply.digests.length === 0) {
      this.settled.delete(peer);
      return true;
    }
    const settled = this.settled.get(peer) ?? new Map<number, Int32Array>();
    this.settled.set(peer, settled);
    const differing = shared.filter((partition, i) => {
      const apart = difference(store.partitionDigests, partition, reply.digests, i);
      if (apart === 0) settled.delete(partition);
      return apart !== (settled.get(partition)?.reduce((all, leaf) => all ^ leaf) ?? 0);
    });
    differing.sort((a, b) => a - b);
    while (differing.length > 0) {
      if (view.digest !== digest) return false;
      if (!(await this.compareLeaves(peer, differing.splice(0, options.repairChunkSize), settled)))
        return false;
    }
    return true;
  }

  private async compareLeaves(
    peer: Peer,
    partitions: number[],
    settled: Map<number, Int32Array>,
  ): Promise<boolean> {
    const { env, store } = this.context;
    const startedAt = env.now();
    const reply = await this.timed("merkleLeavesMs", () => peer.ask("merkleFetch", { root: [], partitions }));
    if (reply === undefined) return false;
    const differences = partitions.map((partition, i) => leafDifferences(store, partition, reply.digests, i));
    const spans = partitions.flatMap((partition, i) =>
      spansToSettle(partition, differences[i], settled.get(partition)),
    );
    const outcome = await this.timed("merkleKeysMs", () => this.settle(peer, spans));
    if (outcome === "failed") return false;
    // With an owner away, the same difference may call for more once it is back.
    if (outcome === "final") partitions.forEach((partition, i) => settled.set(partition, differences[i]));
    await env.sleep(Math.min(REST_FACTOR * (env.now() - startedAt), this.context.options.repairIntervalMs));
    return true;
  }

  private async settle(peer: Peer, all: Span[]): Promise<"failed" | "provisional" | "final"> {
    const { context } = this;
    let final = true;
    for (let spans = all; spans.length > 0;) {
      const result = await survey(context, spans, { maxEntries: PAGE_ENTRIES, currentOnly: true });
      if (result === undefined) return "failed";
      const pull = new Pull(context);
      const outvoted: Entry[] = [];
      for (const found of result.findings) {
        const { owners, holders } = found;
        const pair = owners.where((owner) => owner === undefined || owner === peer);
        if (owners.self < 0 || !owners.peers.includes(peer) || (holders & pair) !== pair) return "failed";
        const owedFromMs = timeOfVersion(oldestOwedEnding(found));
        this.cycle.owedFromMs = Math.min(this.cycle.owedFromMs, owedFromMs);
        final &&= (owners.current & ~holders) === 0 && owedFromMs === Infinity;
        judge(found, pull, outvoted);
      }
      const complete = await pull.finish(() => context.env.sleep(0));
      context.counters.merkleKeysPulled += pull.keys;
      if (!complete) return "failed";
      // Last, since dropping raises floors that could shut out what was to be pulled.
      for (const entry of outvoted) this.drop(entry);
      spans = spansFrom(spans, result.endLeaf);
    }
    return final ? "final" : "provisional";
  }

  private drop(entry: Entry): void {
    const { store, counters } = this.context;
    const own = store.read(entry.key, entry.hash, NO_VALUE, false);
    if (own === undefined || compareStamps(own, entry) > 0) return;
    store.drop(entry.key, entry.hash);
    counters.merkleKeysDropped++;
  }

  private async timed<T>(
    phase: `merkle${"Partitions" | "Leaves" | "Keys"}Ms`,
    work: () => Promise<T>,
  ): Promise<T> {
    const startedAt = this.context.env.now();
    const result = await work();
    this.context.counters[phase] += this.context.env.now() - startedAt;
    return result;
  }
}

/** Pulls what is newer elsewhere, unless this node evicted it. Gives up what a majority has given up. */
function judge(found: Findings, pull: Pull, outvoted: Entry[]): void {
  const { owners } = found;
  for (const copies of found.keys?.values() ?? []) {
    const marks = found.marks(copies, anyCopy(copies).hash);
    const newest = copies[newestOf(marks)]!;
    const abstaining = abstainers(marks, newest);
    if (owners.isMajority(abstaining & found.holders)) outvoted.push(newest);
    else if ((abstaining & (1 << owners.self)) === 0) pull.add(owners, copies, newest);
  }
}

/** The lowest version of this node's deletes and expiring writes of keys that another owner has an older value of. */
function oldestOwedEnding({ keys, owners }: Findings): number {
  let oldest = Infinity;
  for (const copies of keys?.values() ?? []) {
    const own = copies[owners.self];
    if (own === undefined || !(own.deleted || own.expiresAt !== 0)) continue;
    if (copies.some((copy) => copy?.deleted === false && compareStamps(copy, own) < 0))
      oldest = Math.min(oldest, own.version);
  }
  return oldest;
}

function spansToSettle(partition: number, differences: Int32Array, settled: Int32Array | undefined): Span[] {
  const spans: Span[] = [];
  differences.forEach((apart, i) => {
    if (apart === 0 || apart === settled?.[i]) return;
    const leaf = firstLeafOf(partition) + i;
    const last = spans.at(-1);
    if (last !== undefined && last.firstLeaf + last.leafCount === leaf) last.leafCount++;
    else spans.push({ firstLeaf: leaf, leafCount: 1 });
  });
  return spans;
}
