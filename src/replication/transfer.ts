import { KIB } from "../model/limits.js";
import { firstLeafOf, LEAVES_PER_PARTITION, partitionOfLeaf } from "../ring/partition.js";
import type { Context } from "./context.js";
import { spanFrom, spansFrom } from "./listing.js";
import type { Span } from "./messages.js";
import { sizeOf, type Mask, type Owners } from "./owners.js";
import { Pull } from "./pull.js";
import { NO_VALUE } from "./replica.js";
import { anyCopy, survey, type Findings } from "./survey.js";
import { newestOf, vouchersFor } from "./verdict.js";

const PAGE_ENTRIES = 2_000;
const PAGE_PARTITIONS = 512;
const INLINE_VALUE_BYTES = 2 * KIB;
const RETRY_MS = 50;
const MAX_RETRY_MS = 400;

/** How a page of a partition may be taken over: from which owners, on how many of their votes. */
interface Terms {
  sources: Mask;
  votes: number;
  /** Too many owners are gone to be sure of having seen every acknowledged write. */
  quorumLost: boolean;
}

/**
 * Copies the partitions that this node owns and does not hold, after a join or a restart. The
 * receiver pulls, a page at a time, so it sets the pace and can carry on from another source.
 */
export class Transfer {
  private readonly context: Context;
  private readonly onDone: () => void;
  private running = false;
  private lostPartitions = 0;

  constructor(context: Context, onDone: () => void) {
    this.context = context;
    this.onDone = onDone;
  }

  wake(): void {
    if (!this.running && this.context.ownership.missing.size > 0) void this.run();
  }

  private async run(): Promise<void> {
    const { ownership, env, view, log, options } = this.context;
    this.running = true;
    log.info({ partitions: ownership.missing.size }, "copying partitions");
    for (
      let pauseMs = 0;
      ownership.missing.size > 0;
      pauseMs = Math.min(2 * pauseMs + RETRY_MS, MAX_RETRY_MS)
    ) {
      await env.sleep(pauseMs);
      if (env.closed) return;
      for (const owners of ownership.groups) {
        if (owners.view === view.digest && owners.self >= 0) await this.copyGroup(owners);
      }
    }
    if (this.lostPartitions > 0) {
      const fields = { partitions: this.lostPartitions, onQuorumLoss: options.onQuorumLoss };
      log.warn(fields, "too many owners of some partitions were lost at once");
    }
    this.lostPartitions = 0;
    this.running = false;
    if (!env.closed) this.onDone();
  }

  /** Stops at the first page that cannot be had. The next pass starts that partition again. */
  private async copyGroup(owners: Owners): Promise<void> {
    const partitions = owners.group.partitions.filter((partition) =>
      this.context.ownership.missing.has(partition),
    );
    let spans = partitions.map((partition) => spanFrom(firstLeafOf(partition)));
    while (spans.length > 0) {
      const page = spans.slice(0, PAGE_PARTITIONS);
      const endLeaf = await this.copyPage(owners, page);
      if (endLeaf === undefined) return;
      spans = [...spansFrom(page, endLeaf), ...spans.slice(page.length)];
    }
  }

  private async copyPage(owners: Owners, spans: Span[]): Promise<number | undefined> {
    const { context } = this;
    const from = owners.peers.find(
      (peer, i) => (owners.current & (1 << i)) !== 0 && peer?.usable && peer.serving,
    );
    const values = { from, maxBytes: INLINE_VALUE_BYTES };
    const result = await survey(context, spans, { maxEntries: PAGE_ENTRIES, currentOnly: true, values });
    if (result === undefined || owners.view !== context.view.digest) return undefined;
    const terms = result.findings.map((found) => this.termsFor(found));
    if (terms.includes(undefined)) return undefined;

    const pull = new Pull(context);
    result.findings.forEach((found, i) => this.choose(found, terms[i]!, pull));
    const complete = await pull.finish((bytes) => this.pace(bytes));
    context.counters.transferKeys += pull.keys;
    context.counters.transferBytes += pull.bytes;
    if (!complete || owners.view !== context.view.digest) return undefined;
    result.findings.forEach((found, i) => {
      const { firstLeaf, leafCount } = spans[i];
      this.seal(found, terms[i]!, { firstLeaf, leafCount: Math.min(leafCount, result.endLeaf - firstLeaf) });
    });
    return result.endLeaf;
  }

  /** Nothing, while an owner that may have what the others lack is merely unreachable. */
  private termsFor({ owners, holders, answered }: Findings): Terms | undefined {
    const sources = holders & owners.current;
    // A partition never moves behind the backs of enough owners to vouch for it later.
    if (!owners.isMajority(answered | owners.lost)) return undefined;
    if (sizeOf(sources) >= owners.witnesses) return { sources, votes: owners.witnesses, quorumLost: false };
    if ((owners.current & ~(answered | owners.lost)) !== 0) return undefined;
    const keep = this.context.options.onQuorumLoss === "keep";
    return { sources, votes: keep ? sizeOf(sources) : Infinity, quorumLost: true };
  }

  /** Takes only what the read rule would return, so that this node never becomes a second vote for an old value. */
  private choose(found: Findings, terms: Terms, pull: Pull): void {
    for (const copies of found.keys?.values() ?? []) {
      const marks = found.marks(copies, anyCopy(copies).hash);
      const newest = copies[newestOf(marks)]!;
      if (sizeOf(vouchersFor(marks, newest) & terms.sources) >= terms.votes)
        pull.add(found.owners, copies, newest);
    }
  }

  /**
   * Drops the copies here that the sources do not vouch for, and inherits the sources' floors. Both
   * happen in one step, or a late write could slip in under a floor that is about to rise.
   */
  private seal(found: Findings, terms: Terms, { firstLeaf, leafCount }: Span): void {
    const { store, clock, counters, replica } = this.context;
    const { partition } = found;
    replica.sealFloors(firstLeaf, leafCount);
    if (terms.votes === Infinity) {
      store.clearPartition(partition, clock.stamp(clock.now()));
    } else {
      const floors = found.floors.filter((list, i) => list !== undefined && (terms.sources & (1 << i)) !== 0);
      if (floors.length > 0) {
        for (const own of store.list(firstLeaf, leafCount, NO_VALUE)) {
          const marks = found.marks(found.keys?.get(own.key) ?? [], own.hash);
          if (sizeOf(vouchersFor(marks, own) & terms.sources) < terms.votes) store.drop(own.key, own.hash);
        }
      }
      for (const list of floors) this.inherit(list!, firstLeaf, leafCount);
    }
    if (partitionOfLeaf(firstLeaf + leafCount) === partition) return;
    replica.takeOver(partition, clock.reading());
    counters.transferPartitions++;
    if (terms.quorumLost) {
      counters.quorumLosses++;
      this.lostPartitions++;
    }
  }

  private inherit(floors: number[], firstLeaf: number, leafCount: number): void {
    const { store } = this.context;
    // After a clear all of a partition's floors are equal, which the store keeps as one number.
    if (leafCount === LEAVES_PER_PARTITION) {
      store.raisePartitionFloor(partitionOfLeaf(firstLeaf), Math.min(...floors));
      if (floors.length === 1) return;
    }
    for (let leaf = firstLeaf; leaf < firstLeaf + leafCount; leaf++) {
      const version = floors[leaf % floors.length];
      if (version > store.floor(leaf)) store.raiseFloor(leaf, version);
    }
  }

  private pace(bytes: number): Promise<void> {
    const { transferBytesPerSecond } = this.context.options;
    return this.context.env.sleep(
      transferBytesPerSecond === 0 ? 0 : (1_000 * bytes) / transferBytesPerSecond,
    );
  }
}
